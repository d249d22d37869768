// Cutting 64 KiB chunks into small messages. Each contender adds up the lengths of what it gets.
import { createRequire } from 'node:module';
import { createInterface } from 'node:readline';
import { PassThrough } from 'node:stream';
import { type Framing, lengthPrefixed, lines, serverSentEvents, until } from 'chanstack';
import { createParser } from 'eventsource-parser';
import split2 from 'split2';
import { race } from './measure.js';
import { bytesIn, channelOf, cut, emitted, KIB, MIB, streamOf } from './sources.js';

const frameStream: { decode(): NodeJS.ReadWriteStream } = createRequire(import.meta.url)('frame-stream');

const COUNT = 1_000_000;
const LINE = 59;
const FRAME = 64;

type Sized = { length: number };

const repeated = (message: Buffer): Buffer[] => cut(Buffer.alloc(message.length * COUNT, message), 64 * KIB);
const lineChunks = (): Buffer[] => repeated(Buffer.from(`${'x'.repeat(LINE)}\n`));
const frameChunks = (): Buffer[] =>
  repeated(Buffer.concat([Buffer.of(0, 0, 0, FRAME), Buffer.alloc(FRAME, 'x')]));

async function viaForEach(chunks: Buffer[], framing: Framing<Sized, never>): Promise<number> {
  let total = 0;
  await (await channelOf(chunks).push(framing)).forEach((message) => {
    total += message.length;
  });
  return total;
}

async function viaLoop(messages: AsyncIterable<Sized>): Promise<number> {
  let total = 0;
  for await (const message of messages) total += message.length;
  return total;
}

export function linesForEach(): Promise<void> {
  const chunks = lineChunks();
  return race({
    total: COUNT,
    unit: 'lines',
    ours: async () => (await viaForEach(chunks, lines())) / LINE,
    others: {
      split2: async () => (await emitted(streamOf(chunks).pipe(split2()))) / LINE,
      readline: async () => (await emitted(createInterface(streamOf(chunks)), 'line', 'close')) / LINE,
      async 'floor: slicing a decoded string'(): Promise<number> {
        let total = 0;
        for (const chunk of chunks) {
          const text = chunk.toString('latin1');
          let start = 0;
          for (let end = text.indexOf('\n'); end >= 0; start = end + 1, end = text.indexOf('\n', start)) {
            total += text.slice(start, end).length;
          }
          total += text.length - start;
        }
        return total / LINE;
      },
    },
    targets: { split2: 1.5, readline: 1.5 },
  });
}

export function framesForEach(): Promise<void> {
  const chunks = frameChunks();
  const whole = Buffer.concat(chunks);
  return race({
    total: COUNT,
    unit: 'frames',
    ours: async () => (await viaForEach(chunks, lengthPrefixed())) / FRAME,
    others: {
      'frame-stream': async () => (await emitted(streamOf(chunks).pipe(frameStream.decode()))) / FRAME,
      async 'floor: a plain loop'(): Promise<number> {
        let total = 0;
        for (let at = 0; at < whole.length; ) {
          const frame = whole.subarray(at + 4, at + 4 + whole.readUInt32BE(at));
          total += frame.length;
          at += 4 + frame.length;
        }
        return total / FRAME;
      },
    },
    targets: { 'frame-stream': 3 },
  });
}

export function linesForAwait(): Promise<void> {
  const chunks = lineChunks();
  return race({
    total: COUNT,
    unit: 'lines',
    ours: async () => (await viaLoop(await channelOf(chunks).push(lines()))) / LINE,
    others: {
      split2: async () => (await viaLoop(streamOf(chunks).pipe(split2()))) / LINE,
      readline: async () => (await viaLoop(createInterface(streamOf(chunks)))) / LINE,
    },
    targets: { split2: 1.2, readline: 1.2 },
  });
}

export function framesForAwait(): Promise<void> {
  const chunks = frameChunks();
  return race({
    total: COUNT,
    unit: 'frames',
    ours: async () => (await viaLoop(await channelOf(chunks).push(lengthPrefixed()))) / FRAME,
    others: {
      async 'frame-stream'(): Promise<number> {
        // Its output is a byte stream, which a loop would get joined up again. Object mode keeps the frames apart.
        const frames = streamOf(chunks)
          .pipe(frameStream.decode())
          .pipe(new PassThrough({ objectMode: true }));
        return (await viaLoop(frames)) / FRAME;
      },
    },
    targets: { 'frame-stream': 1.2 },
  });
}

export function events(): Promise<void> {
  const chunks = repeated(Buffer.from(`event: delta\ndata: ${'x'.repeat(LINE)}\n\n`));
  return race({
    total: COUNT,
    unit: 'events',
    async ours(): Promise<number> {
      let total = 0;
      await (await channelOf(chunks).push(serverSentEvents())).forEach(({ data }) => {
        total += data.length;
      });
      return total / LINE;
    },
    others: {
      async 'eventsource-parser'(): Promise<number> {
        let total = 0;
        const decoder = new TextDecoder();
        const parser = createParser({ onEvent: ({ data }) => (total += data.length) });
        for (const chunk of chunks) parser.feed(decoder.decode(chunk, { stream: true }));
        return total / LINE;
      },
    },
    targets: {},
  });
}

/** A part of a form upload. The floor searches each chunk alone. */
export function untilBoundary(kind: 'text' | 'near misses'): Promise<void> {
  const boundary = Buffer.from('\r\n--------------------------d74496d66958873e');
  const filler = kind === 'text' ? `${'x'.repeat(LINE)}\r\n` : boundary.subarray(0, -1);
  const size = 64;
  const chunks = [...cut(Buffer.alloc(size * MIB, filler), 64 * KIB), boundary];
  return race({
    total: size,
    unit: 'MiB',
    async ours(): Promise<number> {
      const channel = channelOf(chunks);
      await channel.push(until(boundary));
      return (await bytesIn(channel)) / MIB;
    },
    others: {
      'floor: indexOf': async () => (chunks.findIndex((chunk) => chunk.includes(boundary)) * 64 * KIB) / MIB,
    },
    targets: {},
  });
}
