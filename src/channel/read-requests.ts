import type { ByteQueue } from './buffer/byte-queue.js';
import { ChannelError, locate } from './errors.js';
import type { Want } from './input/reads.js';
import type { WayUp } from './input/way-up.js';
import type { NumberFormat, NumberOf } from './types.js';

/** A read of bytes, with the most that it may take. */
export abstract class ByteWant {
  protected readonly size: number;

  constructor(size: number) {
    this.size = size;
  }

  admit(wayUp: WayUp): undefined {
    wayUp.layers.checkReadable();
    wayUp.layers.checkUnframed();
  }
}

export class AnyBytes extends ByteWant implements Want<Buffer | null> {
  take(queue: ByteQueue): Buffer | undefined {
    return queue.available > 0 ? queue.take(Math.min(queue.available, this.size)) : undefined;
  }

  takeAtEnd(_queue: ByteQueue, wayUp: WayUp): null {
    wayUp.passEnd();
    return null;
  }
}

export const ANY_BYTES: AnyBytes = new AnyBytes(Number.POSITIVE_INFINITY);

export class ExactBytes extends ByteWant implements Want<Buffer> {
  take(queue: ByteQueue): Buffer | undefined {
    return queue.available >= this.size ? queue.take(this.size) : undefined;
  }

  takeAtEnd(queue: ByteQueue, wayUp: WayUp): never {
    throw wayUp.truncated(`the input ends after ${queue.available} of ${this.size} bytes`);
  }
}

/** A copy, since the bytes are yet to be read. */
export class PeekedBytes extends ByteWant implements Want<Buffer> {
  readonly #from: number;
  readonly #max: number;

  constructor(count: number, from: number, max: number) {
    super(from + count);
    this.#from = from;
    this.#max = max;
  }

  take(queue: ByteQueue): Buffer | undefined {
    return queue.available >= this.size ? this.#copy(queue) : undefined;
  }

  /** A file may grow before the next look, but a record's end is for the read that gets there. */
  takeAtEnd(queue: ByteQueue, wayUp: WayUp): Buffer {
    if (!wayUp.records) wayUp.passEnd();
    return this.#copy(queue);
  }

  #copy({ bytes, start }: ByteQueue): Buffer {
    return Buffer.from(bytes.subarray(start + this.#from, start + this.#from + this.#max));
  }
}

export class OneNumber<F extends NumberFormat> extends ByteWant implements Want<NumberOf<F>> {
  readonly #format: F;

  constructor(format: F) {
    super(Number.POSITIVE_INFINITY);
    this.#format = format;
  }

  take(queue: ByteQueue, wayUp: WayUp): NumberOf<F> | undefined {
    const cursor = wayUp.cursor.open(queue, this.size, false);
    const value = cursor.takeNumber(this.#format);
    if (value !== undefined) cursor.discard();
    return value;
  }

  takeAtEnd(queue: ByteQueue, wayUp: WayUp): never {
    const problem = `the input ends after ${queue.available} bytes of a number in ${this.#format}`;
    throw locate(wayUp.truncated(problem), queue.offset);
  }
}

export class BytesUntil extends ByteWant implements Want<Buffer | null> {
  readonly #delimiter: Buffer;

  constructor(delimiter: Buffer, maxSize: number) {
    super(maxSize);
    this.#delimiter = delimiter;
  }

  take(queue: ByteQueue, wayUp: WayUp): Buffer | undefined {
    const cursor = wayUp.cursor.open(queue, this.size, false);
    const bytes = cursor.takeUntil(this.#delimiter);
    if (bytes) cursor.discard();
    else queue.seen = queue.available;
    return bytes;
  }

  takeAtEnd(queue: ByteQueue, wayUp: WayUp): null {
    if (queue.available === 0) return ANY_BYTES.takeAtEnd(queue, wayUp);
    throw locate(
      wayUp.truncated(`the input ends after ${queue.available} bytes with no delimiter`),
      queue.offset,
    );
  }
}

export class AllBytes extends ByteWant implements Want<Buffer> {
  take(queue: ByteQueue): undefined {
    if (queue.available <= this.size) return undefined;
    throw new ChannelError('TOO_LARGE', `the input is longer than the maxSize of ${this.size} bytes`);
  }

  takeAtEnd(queue: ByteQueue, wayUp: WayUp): Buffer {
    wayUp.passEnd();
    return queue.takeAll();
  }
}

export class OneLine extends ByteWant implements Want<string | null> {
  take(queue: ByteQueue, wayUp: WayUp, atEnd = false): string | undefined {
    const cursor = wayUp.cursor.open(queue, this.size, atEnd);
    const line = cursor.takeLine();
    if (cursor.taken > 0) queue.skip(cursor.taken);
    else queue.seen = queue.available;
    return line;
  }

  takeAtEnd(queue: ByteQueue, wayUp: WayUp): string | null {
    const line = this.take(queue, wayUp, true);
    if (line === undefined) wayUp.passEnd();
    return line ?? null;
  }
}

/** The reads of a copy: whatever is there, until nothing is `left`. */
export function bytesUpTo(left: () => number): Want<Buffer | null> {
  return {
    admit: (wayUp) => ANY_BYTES.admit(wayUp) ?? (left() > 0 ? undefined : null),
    take: (queue) => (queue.available > 0 ? queue.take(Math.min(queue.available, left())) : undefined),
    takeAtEnd: ANY_BYTES.takeAtEnd,
  };
}
