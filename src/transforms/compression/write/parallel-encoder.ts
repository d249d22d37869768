// Deflate looks back only 32 KiB. So blocks can be compressed side by side, each primed with the input before it,
// and if each ends in a flush they join into one ordinary stream. The idea is pigz's.
import type { ZlibOptions } from 'node:zlib';
import { EMPTY } from '../../../helpers/bytes.js';
import { load } from '../../../helpers/lazy.js';
import type { Encoder, Ending } from '../format.js';

const WINDOW_SIZE = 32 * 1024;

/** A copy of the last 32 KiB of `window` and `data` together. */
export function slideWindow(window: Buffer, data: Buffer): Buffer {
  const kept = window.subarray(Math.max(0, window.length + data.length - WINDOW_SIZE));
  return Buffer.concat([kept, data.subarray(-WINDOW_SIZE)]);
}

/** Makes a raw deflate stream on several threads. Its bytes do not depend on how many. */
export class ParallelEncoder implements Encoder {
  readonly synchronous = true;
  readonly #level: number;
  /** For each thread, the last block that it was given. They take turns. */
  readonly #turns: Promise<unknown>[];
  #window = EMPTY;
  #closed = false;

  constructor(level: number, threads: number) {
    this.#level = level;
    this.#turns = Array(threads).fill(Promise.resolve());
  }

  encodeSync(block: Buffer, ending: Ending): Buffer {
    return load('node:zlib').deflateRawSync(block, this.#optionsFor(block, ending));
  }

  encode(block: Buffer, ending: Ending): Promise<Buffer> {
    const options = this.#optionsFor(block, ending);
    const encoded = (this.#turns.shift() as Promise<unknown>).then(
      () =>
        new Promise<Buffer>((resolve, reject) => {
          if (this.#closed) return resolve(EMPTY);
          load('node:zlib').deflateRaw(block, options, (error, output) =>
            error ? reject(error) : resolve(output),
          );
        }),
    );
    this.#turns.push(encoded);
    return encoded;
  }

  close(): void {
    this.#closed = true;
  }

  #optionsFor(block: Buffer, ending: Ending): ZlibOptions {
    const { Z_FINISH, Z_SYNC_FLUSH } = load('node:zlib').constants;
    const before = this.#window;
    this.#window = slideWindow(before, block);
    return {
      level: this.#level,
      dictionary: before.length > 0 ? before : undefined,
      finishFlush: ending === 'finish' ? Z_FINISH : Z_SYNC_FLUSH,
      // Room for all the output of most blocks, which then take one trip to the pool.
      chunkSize: 1024 + (block.length >> 1),
    };
  }
}
