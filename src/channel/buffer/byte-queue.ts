import { Buffer } from 'node:buffer';
import { EMPTY } from '../../helpers/bytes.js';
import { ChannelError } from '../errors.js';

const MIN_WIDENING = 1024;
const MAX_SPARE_ROOM = 512 * 1024 * 1024;

/**
 * Unread bytes. The front of them, the head, lies in one buffer, so that scanning it is a plain loop.
 * A lone chunk is never copied, and bytes that were handed out are never overwritten.
 */
export class ByteQueue {
  /** The head is `bytes` from `start` on. */
  bytes: Buffer = EMPTY;
  start = 0;
  /** The size of the head, and of the whole queue. Only the queue changes them. */
  available = 0;
  length = 0;
  /** The position of the first unread byte in the whole stream. */
  offset = 0;
  /** How much of the head has been scanned in vain for the next line or message. */
  seen = 0;
  /** Memory of our own that starts with `bytes`, and may have room after it. */
  #storage: Buffer | undefined;
  /** What follows the head, last first. Parking it here lets bytes be put back without copying the rest. */
  #parked: Buffer[] | undefined;
  /** The parked chunk whose first bytes were copied to the end of the head, and how many they were. */
  #straddled: Buffer | undefined;
  #copied = 0;

  push(chunk: Buffer): void {
    if (this.length === 0) {
      this.#adopt(chunk);
      this.length = chunk.length;
      return;
    }
    while (this.widen());
    this.length += chunk.length;
    this.#join(chunk);
  }

  unshift(chunk: Buffer): void {
    if (chunk.length === 0) return;
    if (this.available > 0) this.#park(this.bytes.subarray(this.start));
    this.#adopt(chunk);
    this.length += chunk.length;
    this.offset -= chunk.length;
    this.seen = 0;
  }

  /** Brings more of the queue into the head, if there is more. */
  widen(): boolean {
    if (this.length === this.available) return false;
    const next = this.#parked?.pop() as Buffer;
    const { available } = this;
    if (available === 0) {
      this.#adopt(next);
    } else if (this.#straddled && available <= this.#copied) {
      // What lay across two chunks has been taken, so the head can move into the second.
      const start = this.#copied - available;
      this.#adopt(this.#straddled);
      this.start = start;
      this.available -= start;
    } else {
      this.#join(next);
    }
    return true;
  }

  /** Takes the first `count` bytes of the head. */
  take(count: number): Buffer {
    const { bytes, start, available } = this;
    this.skip(count);
    return start === 0 && count === available ? bytes : bytes.subarray(start, start + count);
  }

  skip(count: number): void {
    this.start += count;
    this.available -= count;
    this.length -= count;
    this.offset += count;
    this.seen = 0;
    if (this.available === 0) this.#adopt(EMPTY);
  }

  takeAll(): Buffer {
    while (this.widen());
    return this.take(this.available);
  }

  keepLast(count: number): void {
    while (this.widen());
    this.skip(Math.max(0, this.length - count));
  }

  /** Empties the queue, which goes on at `offset`. */
  restart(offset: number): void {
    this.#adopt(EMPTY);
    this.#parked = undefined;
    this.length = this.seen = 0;
    this.offset = offset;
  }

  #adopt(chunk: Buffer): void {
    this.bytes = chunk;
    this.start = 0;
    this.available = chunk.length;
    this.#storage = this.#straddled = undefined;
  }

  #park(chunk: Buffer): void {
    this.#parked ??= [];
    this.#parked.push(chunk);
  }

  /** Copies no more of `next` than a message that began in the head is likely to need. */
  #join(next: Buffer): void {
    const size = Math.max(this.available, MIN_WIDENING);
    const whole = next.length <= 2 * size;
    try {
      this.#extend(whole ? next : next.subarray(0, size));
    } catch (cause) {
      this.#straddled = undefined;
      this.#park(next);
      throw new ChannelError(
        'TOO_LARGE',
        `there is no memory for more than ${this.available} bytes of input`,
        { cause },
      );
    }
    this.#straddled = whole ? undefined : next;
    this.#copied = size;
    if (!whole) this.#park(next.subarray(size));
  }

  #extend(chunk: Buffer): void {
    const kept = this.available;
    let end = this.bytes.length;
    if (!this.#storage || end + chunk.length > this.#storage.length) {
      // Spare room in proportion to what is kept makes a long accumulation linear.
      this.#storage = Buffer.allocUnsafe(kept + chunk.length + Math.min(kept, MAX_SPARE_ROOM));
      end = this.bytes.copy(this.#storage, 0, this.start);
      this.start = 0;
    }
    this.#storage.set(chunk, end);
    this.bytes = this.#storage.subarray(0, end + chunk.length);
    this.available += chunk.length;
  }
}
