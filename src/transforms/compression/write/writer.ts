// Input is collected into blocks of one size, so that the output depends neither on how it was cut nor on timing.
// Full blocks go to the thread pool, where they hold up no timer and leave this thread to fetch the next.
import { EMPTY } from '../../../helpers/bytes.js';
import { ignore } from '../../../helpers/waiting.js';
import type { Encoder, Ending, Format } from '../format.js';

/** Large enough that the trip to the pool costs next to nothing. */
const BLOCK_SIZE = 256 * 1024;
/** Between blocks a thread waits for the main one, which may have no core free. Larger blocks make that rare. */
const PARALLEL_BLOCK_SIZE = 1024 * 1024;
const MIN_BUFFER_SIZE = 1024;

type Encoded = Buffer | AsyncIterable<Buffer> | null;

/** The writing half of a layer: one compressed stream after another. */
export class CompressWriter {
  readonly #format: Format;
  readonly #blockSize: number;
  #encoder: Encoder | undefined;
  #block = EMPTY;
  #filled = 0;
  /** Bytes written since the last flush. */
  #unflushed = 0;
  /** The output of the blocks in the pool, oldest first. */
  #pending: Promise<Buffer>[] = [];
  #state: 'unused' | 'written' | 'flushed' = 'unused';

  constructor(format: Format) {
    this.#format = format;
    this.#blockSize = (format.threads ?? 1) > 1 ? PARALLEL_BLOCK_SIZE : BLOCK_SIZE;
  }

  get started(): boolean {
    return this.#state !== 'unused';
  }

  write(data: Buffer): Encoded {
    if (data.length > 0 || !this.started) this.#state = 'written';
    this.#unflushed += data.length;
    if (this.#filled + data.length >= this.#blockSize) return this.#writeBlocks(data);
    this.#append(data);
    return null;
  }

  flush(): Encoded {
    if (this.#state !== 'written' || this.#unflushed === 0) return null;
    return this.#encodeRest('flush', ignore);
  }

  finish(): Encoded {
    const { endsAtFlush } = this.#format;
    if (!endsAtFlush || this.#state !== 'flushed') {
      return this.#encodeRest(endsAtFlush ? 'flush' : 'finish', () => this.reset());
    }
    this.reset();
    return null;
  }

  reset(): void {
    this.#encoder?.close();
    this.#encoder = undefined;
    this.#block = EMPTY;
    this.#filled = this.#unflushed = 0;
    this.#pending = [];
    this.#state = 'unused';
  }

  #append(data: Buffer): void {
    const needed = this.#filled + data.length;
    if (needed > this.#block.length) {
      const block = Buffer.allocUnsafeSlow(
        Math.min(this.#blockSize, Math.max(MIN_BUFFER_SIZE, 2 * this.#unflushed)),
      );
      this.#block.copy(block, 0, 0, this.#filled);
      this.#block = block;
    }
    this.#block.set(data, this.#filled);
    this.#filled = needed;
  }

  async *#writeBlocks(data: Buffer): AsyncGenerator<Buffer> {
    for (let at = 0; at < data.length; ) {
      const piece = data.subarray(at, at + this.#blockSize - this.#filled);
      at += piece.length;
      this.#append(piece);
      if (this.#filled < this.#blockSize) return;
      this.#sendToPool('more');
      // Each thread has its next block waiting.
      if (this.#pending.length >= 2 * (this.#format.threads ?? 1))
        yield await (this.#pending.shift() as Promise<Buffer>);
    }
  }

  #encodeRest(ending: Ending, then: () => void): Encoded {
    this.#encoder ??= this.#format.newEncoder(false);
    const isSync = this.#encoder.synchronous && this.#unflushed <= this.#format.maxSyncSize;
    this.#unflushed = 0;
    this.#state = 'flushed';
    if (!isSync) {
      this.#sendToPool(ending);
      return this.#allPending(then);
    }
    const output = this.#encoder.encodeSync(this.#block.subarray(0, this.#filled), ending);
    this.#filled = 0;
    then();
    return output;
  }

  async *#allPending(then: () => void): AsyncGenerator<Buffer> {
    for (const encoded of this.#pending.splice(0)) yield await encoded;
    then();
  }

  #sendToPool(ending: Ending): void {
    this.#encoder ??= this.#format.newEncoder(true);
    const encoded = this.#encoder.encode(this.#block.subarray(0, this.#filled), ending);
    // A failure is reported when its block is awaited. If the layer has gone by then, it must not be an unhandled rejection.
    encoded.catch(ignore);
    this.#pending.push(encoded);
    this.#block = EMPTY;
    this.#filled = 0;
  }
}
