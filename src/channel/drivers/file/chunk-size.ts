// Each read of a file is a trip to the thread pool, which costs as much as copying 100 KiB or so. Large
// chunks save trips, but hold memory. So they grow only while the reader keeps coming back for more.
import { Buffer } from 'node:buffer';
import { nowMs } from '../../../helpers/turns.js';

export const MIN_CHUNK: number = 64 * 1024;
/** Larger ones are no faster, and this is the most that a kept slice of a chunk can pin. */
const MAX_CHUNK = 512 * 1024;
/** A reader that stays away for longer is not waiting for the file. */
export const KEEPING_UP_MS = 100;

export class ChunkSize {
  #size = MIN_CHUNK;
  /** When the last chunk came, if it was a full one. */
  #filledAt = Number.NEGATIVE_INFINITY;

  /** The size of the chunk that the reader asks for now. */
  next(): number {
    const keepsUp = nowMs() - this.#filledAt < KEEPING_UP_MS;
    this.#size = keepsUp ? grown(this.#size) : MIN_CHUNK;
    return this.#size;
  }

  /** Takes note of how many bytes came. */
  got(count: number): void {
    this.#filledAt = count >= this.#size ? nowMs() : Number.NEGATIVE_INFINITY;
  }

  /** The reader goes on elsewhere, and may want little there. */
  reset(): void {
    this.got(0);
  }
}

export function grown(size: number): number {
  return Math.min(2 * size, MAX_CHUNK);
}

/** The bytes that a read has put into `buffer`. A few are copied out, so that they do not pin it all. */
export function filledPart(buffer: Buffer, count: number): Buffer {
  const part = buffer.subarray(0, count);
  if (count >= buffer.length / 2) return part;
  // Not from Node's pool, which is as large as a chunk in Node 26.
  const copy = Buffer.allocUnsafeSlow(count);
  copy.set(part);
  return copy;
}
