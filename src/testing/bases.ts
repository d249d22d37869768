import { type Bytes, type Channel, createChannel } from '../channel/index.js';
import { checkInteger, warnOfUnknown } from '../helpers/options.js';
import { cut, cutAtRandom } from './chunkings.js';

/** A two-way channel with scripted input. `base.written()` is all that has reached it. */
export type TestChannel = Channel<{ written(): Buffer }>;

/** Reads exactly these chunks, and then ends. */
export function openChunks(chunks: Iterable<Bytes>): TestChannel {
  const input = chunks[Symbol.iterator]();
  const output: Buffer[] = [];
  return createChannel({
    read(): Buffer | null {
      for (let next = input.next(); !next.done; next = input.next()) {
        if (next.value.length > 0) return Buffer.from(next.value);
      }
      return null;
    },
    write(data): void {
      output.push(Buffer.from(data));
    },
    written: (): Buffer => Buffer.concat(output),
  });
}

/** Reads `data` one byte at a time. */
export function openBytewise(data: Bytes): TestChannel {
  return openChunks(cut(Buffer.from(data), () => 1));
}

/** Reads `data` in chunks of 1 to `maxChunk` bytes. The same seed gives the same cuts. */
export function openRandomCuts(
  data: Bytes,
  options: { seed?: number | undefined; maxChunk?: number | undefined } = {},
): TestChannel {
  warnOfUnknown('openRandomCuts', options, ['seed', 'maxChunk']);
  const { seed = 1, maxChunk = 16 } = options;
  checkInteger('seed', seed);
  checkInteger('maxChunk', maxChunk, 1);
  return openChunks(cutAtRandom(Buffer.from(data), seed, maxChunk));
}
