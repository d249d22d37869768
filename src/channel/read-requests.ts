import { MIB } from '../helpers/bytes.js';
import type { ByteQueue } from './buffer/byte-queue.js';
import { ChannelError, locate } from './errors.js';
import type { Reader } from './reader.js';
import type { Stack } from './stack.js';
import type { NumberFormat, NumberOf } from './types.js';

/** One kind of read. Each method returns undefined for "not yet", and then has consumed nothing. */
export interface ReadRequest<T> {
  /** The public call that it stands for. */
  readonly call: string;
  /** Runs first. It may refuse the read, or answer it without input. */
  admit(stack: Stack): T | undefined;
  take(queue: ByteQueue, reader: Reader): T | undefined;
  /** Calls `passEnd` if its result tells the caller of the end. */
  takeAtEnd(queue: ByteQueue, reader: Reader): T;
}

/** A read of bytes, with the most that it may take. */
export abstract class ByteRequest {
  protected readonly size: number;

  constructor(size: number) {
    this.size = size;
  }

  admit(stack: Stack): undefined {
    stack.checkReadable();
    stack.checkUnframed();
  }
}

export class AnyBytes extends ByteRequest implements ReadRequest<Buffer | null> {
  readonly call = 'read';

  take(queue: ByteQueue): Buffer | undefined {
    return queue.available > 0 ? queue.take(Math.min(queue.available, this.size)) : undefined;
  }

  takeAtEnd(_queue: ByteQueue, reader: Reader): null {
    reader.passEnd();
    return null;
  }
}

export const ANY_BYTES: AnyBytes = new AnyBytes(Number.POSITIVE_INFINITY);

export class ExactBytes extends ByteRequest implements ReadRequest<Buffer> {
  readonly call = 'readExactly';

  take(queue: ByteQueue): Buffer | undefined {
    return queue.available >= this.size ? queue.take(this.size) : undefined;
  }

  takeAtEnd(queue: ByteQueue, reader: Reader): never {
    throw reader.truncated(`the input ends after ${queue.available} of ${this.size} bytes`);
  }
}

/** A copy, since the bytes are yet to be read. */
export class PeekedBytes extends ByteRequest implements ReadRequest<Buffer> {
  readonly call = 'peek';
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
  takeAtEnd(queue: ByteQueue, reader: Reader): Buffer {
    if (!reader.stack.hasRecords) reader.passEnd();
    return this.#copy(queue);
  }

  #copy({ bytes, start }: ByteQueue): Buffer {
    return Buffer.from(bytes.subarray(start + this.#from, start + this.#from + this.#max));
  }
}

export class OneNumber<F extends NumberFormat> extends ByteRequest implements ReadRequest<NumberOf<F>> {
  readonly call = 'readNumber';
  readonly #format: F;

  constructor(format: F) {
    super(Number.POSITIVE_INFINITY);
    this.#format = format;
  }

  take(queue: ByteQueue, reader: Reader): NumberOf<F> | undefined {
    const cursor = reader.cursor.open(queue, this.size, false);
    const value = cursor.takeNumber(this.#format);
    if (value !== undefined) cursor.discard();
    return value;
  }

  takeAtEnd(queue: ByteQueue, reader: Reader): never {
    const problem = `the input ends after ${queue.available} bytes of a number in ${this.#format}`;
    throw locate(reader.truncated(problem), queue.offset);
  }
}

export class BytesUntil extends ByteRequest implements ReadRequest<Buffer | null> {
  readonly call = 'readUntil';
  readonly #delimiter: Buffer;

  constructor(delimiter: Buffer, maxSize: number) {
    super(maxSize);
    this.#delimiter = delimiter;
  }

  take(queue: ByteQueue, reader: Reader): Buffer | undefined {
    const cursor = reader.cursor.open(queue, this.size, false);
    const bytes = cursor.takeUntil(this.#delimiter);
    if (bytes) cursor.discard();
    else queue.seen = queue.available;
    return bytes;
  }

  takeAtEnd(queue: ByteQueue, reader: Reader): null {
    if (queue.available === 0) return ANY_BYTES.takeAtEnd(queue, reader);
    throw locate(
      reader.truncated(`the input ends after ${queue.available} bytes with no delimiter`),
      queue.offset,
    );
  }
}

export class AllBytes extends ByteRequest implements ReadRequest<Buffer> {
  readonly call = 'readAll';

  take(queue: ByteQueue): undefined {
    if (queue.available <= this.size) return undefined;
    throw new ChannelError('TOO_LARGE', `the input is longer than the maxSize of ${this.size} bytes`);
  }

  takeAtEnd(queue: ByteQueue, reader: Reader): Buffer {
    reader.passEnd();
    return queue.takeAll();
  }
}

export class OneLine extends ByteRequest implements ReadRequest<string | null> {
  readonly call = 'readLine';

  take(queue: ByteQueue, reader: Reader, atEnd = false): string | undefined {
    const cursor = reader.cursor.open(queue, this.size, atEnd);
    const line = cursor.takeLine();
    if (cursor.taken > 0) queue.skip(cursor.taken);
    else queue.seen = queue.available;
    return line;
  }

  takeAtEnd(queue: ByteQueue, reader: Reader): string | null {
    const line = this.take(queue, reader, true);
    if (line === undefined) reader.passEnd();
    return line ?? null;
  }
}

/** The reads of a copy: whatever is there, until nothing is `left`. */
export function bytesUpTo(left: () => number): ReadRequest<Buffer | null> {
  return {
    call: 'copyTo',
    admit: (stack) => ANY_BYTES.admit(stack) ?? (left() > 0 ? undefined : null),
    take: (queue) => (queue.available > 0 ? queue.take(Math.min(queue.available, left())) : undefined),
    takeAtEnd: ANY_BYTES.takeAtEnd,
  };
}

/** Up to here a skip is like any read: if it is aborted or fails, it has consumed nothing. */
export const MAX_UNDOABLE_SKIP: number = MIB;

export class SkippedBytes extends ByteRequest implements ReadRequest<true> {
  readonly call = 'skip';
  /** How many are gone for good. */
  dropped = 0;

  take(queue: ByteQueue): true | undefined {
    const count = Math.min(queue.available, this.size - this.dropped);
    const isComplete = this.dropped + count === this.size;
    if (!isComplete && this.dropped + count <= MAX_UNDOABLE_SKIP) return undefined;
    queue.skip(count);
    this.dropped += count;
    return isComplete || undefined;
  }

  takeAtEnd(queue: ByteQueue, reader: Reader): never {
    const problem = `the input ends after ${this.dropped + queue.available} of ${this.size} bytes`;
    throw locate(reader.truncated(problem), queue.offset - this.dropped);
  }
}

/** Waits until there is more input or none, and takes nothing. */
export const NEXT_BYTE: ReadRequest<boolean> = {
  call: 'pop',
  admit: () => undefined,
  take: (queue) => queue.available > 0 || undefined,
  takeAtEnd: () => false,
};

export function asIs<T>(value: T): T {
  return value;
}

/** For `for await` loops, which end at the first null. V8 resolves a promise faster if `value` comes first. */
export function asIteration<T>(value: T | null): IteratorResult<T> {
  return value === null ? { value: undefined, done: true } : { value, done: false };
}
