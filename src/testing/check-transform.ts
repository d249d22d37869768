import { type Bytes, partsOf, type Transform } from '../channel/index.js';
import { limit } from '../transforms/index.js';
import { checkDamage } from './check-damage.js';
import type { CheckOptions } from './check-examples.js';
import { checkPair } from './check-pair.js';
import { type Chunking, chunkingsFor, randomSource, WHOLE } from './chunkings.js';
import { expectBytes, expectReading, outputOf, type Property, TAIL, withChannel } from './expect.js';

/** The options of `checkLayer` for a transform. */
export interface TransformCheckOptions extends CheckOptions {
  /** What to write. By default, text and binary data of many lengths. */
  samples?: readonly Bytes[] | undefined;
  /** The format marks its own end, so the pop must be exact without a `limit` below. */
  selfEnding?: boolean | undefined;
  /** False for a layer that cannot put out all it holds before its end, such as a block cipher. */
  flushes?: boolean | undefined;
  /** For a layer that talks: makes the layer at the other end of a connection, which may be of the same kind. */
  peer?: (() => Transform) | undefined;
}

interface Subject {
  readonly make: () => Transform;
  readonly sample: Buffer;
  readonly label: string;
}

export async function checkTransform(make: () => Transform, options: TransformCheckOptions): Promise<void> {
  const { seed = 1, samples = defaultSamples(seed), selfEnding = false, flushes = true } = options;
  for (const [index, bytes] of samples.entries()) {
    const sample = Buffer.from(bytes);
    const subject = { make, sample, label: `sample ${index} (${sample.length} bytes)` };
    if (options.peer) {
      await checkPair([make, options.peer], sample, subject.label, { seed, selfEnding, flushes });
      continue;
    }
    const wire = await checkWriting(subject, WHOLE, 'round trip');
    for (const chunking of chunkingsFor(sample.length, seed)) {
      if (chunking !== WHOLE) await checkWriting(subject, chunking, 'chunking');
      if (flushes) await checkFlushing(subject, chunking);
    }
    for (const chunking of chunkingsFor(wire.length, seed)) {
      await checkReading(subject, wire, chunking, 'chunking', `read ${chunking.description}`);
      // Where nothing was written there is no stream, and so no end for it to mark.
      await checkPopAtEnd(subject, wire, chunking, selfEnding && wire.length > 0);
      await checkPopHalfway(subject, wire, chunking);
    }
    await checkDamage(make, wire, subject.label, options);
  }
}

function defaultSamples(seed: number): Bytes[] {
  const random = randomSource(seed);
  const noise = (length: number): Uint8Array => Uint8Array.from({ length }, () => random(256));
  const everyByte = Uint8Array.from({ length: 256 }, (_, byte) => byte);
  return [
    '',
    'a',
    'ab',
    'abc',
    'one\ntwo\r\n\nGrüße, €5 😀\r',
    everyByte,
    Buffer.alloc(300),
    noise(301),
    noise(70_000),
  ];
}

/** The written form may depend on the cuts, as a compressor's does, so it is judged by reading it back. */
async function checkWriting(subject: Subject, chunking: Chunking, property: Property): Promise<Buffer> {
  const how = `written ${chunking.description}`;
  const wire = await outputOf(
    property,
    `${subject.label} ${how}`,
    subject.make,
    chunking.split(subject.sample),
  );
  await checkReading(subject, wire, WHOLE, property, how);
  return wire;
}

function checkReading(
  subject: Subject,
  wire: Buffer,
  chunking: Chunking,
  property: Property,
  how: string,
): Promise<void> {
  return expectReading(
    property,
    `${subject.label} ${how}`,
    subject.make,
    chunking.split(wire),
    subject.sample,
  );
}

/** A flush must put out everything written so far, and leave the stream fit to go on. */
async function checkFlushing(subject: Subject, chunking: Chunking): Promise<void> {
  const { make, sample, label } = subject;
  const how = `written ${chunking.description}, with a flush after each write`;
  const [flushed, ended] = await withChannel('flush', `${label} ${how}`, [], async (channel) => {
    await channel.push(make());
    await channel.write('');
    for (const chunk of chunking.split(sample)) {
      await channel.write(chunk);
      await channel.flush();
    }
    const beforePop = channel.base.written();
    await channel.pop();
    await channel.flush();
    return [beforePop, channel.base.written()] as const;
  });
  await checkReading(subject, ended, WHOLE, 'flush', how);
  await withChannel('flush', `${label} ${how}, and no pop`, [flushed], async (channel) => {
    await channel.push(make());
    expectBytes('what is read', await channel.readExactly(sample.length), sample);
  });
}

function checkPopAtEnd(
  subject: Subject,
  wire: Buffer,
  chunking: Chunking,
  selfEnding: boolean,
): Promise<void> {
  const how = `read to its end ${chunking.description}${selfEnding ? '' : ', over a limit'}`;
  return withChannel(
    'exact pop',
    `${subject.label} ${how}`,
    chunking.split(Buffer.concat([wire, TAIL])),
    async (channel) => {
      if (!selfEnding) await channel.push(limit(wire.length));
      await channel.push(subject.make());
      expectBytes('what is read', await channel.readAll(), subject.sample);
      while (channel.layers.length > 0) await channel.pop();
      expectBytes('what is left after the pop', await channel.readAll(), TAIL);
    },
  );
}

async function checkPopHalfway(subject: Subject, wire: Buffer, chunking: Chunking): Promise<void> {
  const transform = subject.make();
  const parts = (partsOf(transform) ?? [transform]) as Transform[];
  if (!parts.every((part) => part.oneToOne)) return;
  const half = wire.length >> 1;
  await withChannel(
    'exact pop',
    `${subject.label} read halfway ${chunking.description}`,
    chunking.split(wire),
    async (channel) => {
      await channel.push(transform);
      expectBytes('what is read', await channel.readExactly(half), subject.sample.subarray(0, half));
      await channel.pop();
      expectBytes('what is left after the pop', await channel.readAll(), wire.subarray(half));
    },
  );
}
