import { ByteQueue } from '../buffer/byte-queue.js';
import { checkLength } from '../contract.js';
import type { TakenInput } from '../input-history.js';

/** The input behind a `oneToOne` layer's latest output, which a pop hands down in place of that output. */
export class RawInput {
  readonly #queue = new ByteQueue();

  /** Checks the layer's claim for some output of the call in progress, and keeps `needed` bytes from before it. */
  add({ chunk, made, unused }: TakenInput, output: Buffer, last: boolean, needed: number): void {
    const given = chunk.length - (unused?.length ?? 0);
    const total = made + output.length;
    checkLength(last ? given : chunk.length, total, last);
    this.#queue.keepLast(needed);
    this.#queue.push(output.length === chunk.length ? chunk : chunk.subarray(made, total));
  }

  takeLast(count: number): Buffer {
    this.#queue.keepLast(count);
    return this.#queue.takeAll();
  }
}
