import { type Bytes, partsOf, type Transform } from '../channel/index.js';
import { limit } from '../transforms/index.js';
import { checkDamage } from './check-damage.js';
import type { CheckOptions } from './check-examples.js';
import { checkPair, type SampleOptions } from './check-pair.js';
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

export async function checkTransform(make: () => Transform, options: TransformCheckOptions): Promise<void> {
  const { seed = 1, samples = defaultSamples(seed), selfEnding = false, flushes = true } = options;
  for (const [index, bytes] of samples.entries()) {
    const sample = Buffer.from(bytes);
    const label = `sample ${index} (${sample.length} bytes)`;
    if (options.peer) {
      await checkPair([make, options.peer], sample, label, { seed, selfEnding, flushes });
    } else {
      const wire = await checkSample(make, sample, label, { seed, selfEnding, flushes });
      await checkDamage(make, wire, label, options);
    }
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

/** Returns the sample as the layer writes it. */
async function checkSample(
  make: () => Transform,
  sample: Buffer,
  label: string,
  { seed, selfEnding, flushes }: SampleOptions,
): Promise<Buffer> {
  const wire = await checkWriting(WHOLE, 'round trip');
  for (const chunking of chunkingsFor(sample.length, seed)) {
    if (chunking !== WHOLE) await checkWriting(chunking, 'chunking');
    if (flushes) await checkFlushing(chunking);
  }
  for (const chunking of chunkingsFor(wire.length, seed)) {
    const how = `${label} read ${chunking.description}`;
    await expectReading('chunking', how, make, chunking.split(wire), sample);
    await checkPopAtEnd(chunking);
    await checkPopHalfway(chunking);
  }
  return wire;

  /** The written form may depend on the cuts, as a compressor's does, so it is judged by reading it back. */
  async function checkWriting(chunking: Chunking, property: Property): Promise<Buffer> {
    const how = `${label} written ${chunking.description}`;
    const written = await outputOf(property, how, make, chunking.split(sample));
    await expectReading(property, how, make, [written], sample);
    return written;
  }

  /** A flush must put out everything written so far, and leave the stream fit to go on. */
  async function checkFlushing(chunking: Chunking): Promise<void> {
    const how = `${label} written ${chunking.description}, with a flush after each write`;
    const [flushed, ended] = await withChannel('flush', how, [], async (channel) => {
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
    await expectReading('flush', how, make, [ended], sample);
    await withChannel('flush', `${how}, and no pop`, [flushed], async (channel) => {
      await channel.push(make());
      expectBytes('what is read', await channel.readExactly(sample.length), sample);
    });
  }

  function checkPopAtEnd(chunking: Chunking): Promise<void> {
    // Where nothing was written there is no stream, and so no end for it to mark.
    const needsLimit = !selfEnding || wire.length === 0;
    const how = `${label} read to its end ${chunking.description}${needsLimit ? ', over a limit' : ''}`;
    return withChannel('exact pop', how, chunking.split(Buffer.concat([wire, TAIL])), async (channel) => {
      if (needsLimit) await channel.push(limit(wire.length));
      await channel.push(make());
      expectBytes('what is read', await channel.readAll(), sample);
      while (channel.layers.length > 0) await channel.pop();
      expectBytes('what is left after the pop', await channel.readAll(), TAIL);
    });
  }

  async function checkPopHalfway(chunking: Chunking): Promise<void> {
    const transform = make();
    const parts = (partsOf(transform) ?? [transform]) as Transform[];
    if (!parts.every((part) => part.oneToOne)) return;
    const half = wire.length >> 1;
    const how = `${label} read halfway ${chunking.description}`;
    await withChannel('exact pop', how, chunking.split(wire), async (channel) => {
      await channel.push(transform);
      expectBytes('what is read', await channel.readExactly(half), sample.subarray(0, half));
      await channel.pop();
      expectBytes('what is left after the pop', await channel.readAll(), wire.subarray(half));
    });
  }
}
