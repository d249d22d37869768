import { Buffer, isUtf8 } from 'node:buffer';
import { copyOf, EMPTY, isBytes, kindOf } from '../../helpers/bytes.js';
import { validLength } from '../../helpers/utf8.js';
import { ChannelError, locate } from '../errors.js';
import type { Bytes, FrameInput, NumberFormat, NumberOf } from '../types.js';
import type { ByteQueue } from './byte-queue.js';
import { layoutOf, MAX_VARINT } from './numbers.js';
import { TextSpan } from './text-span.js';

const LF = 0x0a;
const CR = 0x0d;
const MARK = [0xef, 0xbb, 0xbf];

/** The constructor behind `subarray`. */
const View: new (memory: ArrayBufferLike, offset: number, length: number) => Buffer = Reflect.get(
  Buffer,
  Symbol.species,
);

/** A view of a queue's head for one attempt at a message. What it takes is consumed only if its owner says so. */
export class Cursor implements FrameInput {
  #queue: ByteQueue | undefined;
  #bytes = EMPTY;
  #start = 0;
  #at = 0;
  #end = 0;
  #seenEnd = 0;
  /** Added to an index into the bytes, this gives a position in the stream. */
  #origin = 0;
  /** The positions in the stream between which the last search was in vain, and what it was for. */
  #searchedFrom = 0;
  #searchedTo = 0;
  #searchedFor: number | Uint8Array = LF;
  #maxSize = 0;
  #atEnd = false;
  readonly #span = new TextSpan();
  /** The latest bytes that a view was made of. Asking a Buffer for its memory costs as much as the view. */
  #viewed = EMPTY;
  #memory = EMPTY.buffer;
  #memoryOffset = 0;

  open(queue: ByteQueue, maxSize: number, atEnd: boolean): this {
    if (this.#bytes !== queue.bytes || this.#queue !== queue) {
      this.#queue = queue;
      this.#bytes = queue.bytes;
    }
    this.#end = queue.start + queue.available;
    this.#start = this.#at = queue.start;
    this.#seenEnd = queue.start + queue.seen;
    this.#origin = queue.offset - queue.start;
    if (queue.seen === 0) this.#searchedTo = this.#searchedFrom;
    this.#maxSize = maxSize;
    this.#atEnd = atEnd;
    return this;
  }

  /** Lets go of the bytes, so that an idle channel holds none. */
  release(): void {
    this.#bytes = this.#viewed = EMPTY;
    this.#queue = undefined;
    this.#memory = EMPTY.buffer;
    this.#start = this.#at = this.#end = 0;
    this.#span.release();
  }

  get taken(): number {
    return this.#at - this.#start;
  }

  get offset(): number {
    return this.#at + this.#origin;
  }

  get length(): number {
    return this.#end - this.#at;
  }

  get seen(): number {
    return Math.max(0, this.#seenEnd - this.#at);
  }

  has(count: number): boolean {
    if (count > this.#maxSize) throw messageTooLarge(this.#maxSize, count);
    return count <= this.length;
  }

  at(index: number): number | undefined {
    return index < 0 ? undefined : this.#bytes[this.#at + index];
  }

  indexOf(sought: number | Uint8Array, from = 0): number {
    const index = this.#search(sought, this.#at + Math.max(0, from));
    return index < 0 ? -1 : index - this.#at;
  }

  skip(count: number): void {
    if (!(count >= 0 && count <= this.length && Number.isInteger(count))) {
      throw new RangeError(`cannot take ${count} bytes when ${this.length} are there`);
    }
    this.#at += count;
  }

  discard(): void {
    this.#queue?.skip(this.taken);
    this.#start = this.#at;
  }

  peek(count: number): Buffer {
    return this.#bytes.subarray(this.#at, this.#at + Math.max(0, count));
  }

  take(count: number): Buffer {
    const start = this.#at;
    this.skip(count);
    if (this.#viewed !== this.#bytes) {
      this.#memory = this.#bytes.buffer;
      this.#memoryOffset = this.#bytes.byteOffset;
      this.#viewed = this.#bytes;
    }
    return new View(this.#memory, this.#memoryOffset + start, count);
  }

  takeText(count: number): string {
    const start = this.#at;
    this.skip(count);
    this.#span.cover(this.#bytes, start, this.#at, false);
    return this.#span.asciiBetween(this.#bytes, start, this.#at) ?? this.#decodeAlone(start, this.#at);
  }

  takeNumber<F extends NumberFormat>(format: F): NumberOf<F> | undefined {
    const layout = layoutOf(format);
    if (!layout) return this.#takeVarint() as NumberOf<F> | undefined;
    const at = this.#at;
    if (at + layout.size > this.#end) return undefined;
    this.#at += layout.size;
    return layout.read(this.#bytes, at) as NumberOf<F>;
  }

  takeUntil(delimiter: Uint8Array, maxSize: number = this.#maxSize): Buffer | undefined {
    const index = this.#find(delimiter, delimiter.length);
    const size = (index < 0 ? this.#end - delimiter.length + 1 : index) - this.#at;
    if (size > maxSize) throw locate(noDelimiter(maxSize), this.offset);
    if (index < 0) return undefined;
    const bytes = this.take(size);
    this.#at += delimiter.length;
    return bytes;
  }

  takeLine(maxSize: number = this.#maxSize, invalid?: 'fail' | 'replace'): string | undefined {
    // Most lines lie in the text that was decoded for the one before.
    const line = this.#span.lineAt(this.#bytes, this.#at, maxSize);
    if (line === undefined) return this.#takeAnyLine(maxSize, invalid === 'replace');
    this.#at = this.#span.afterLine;
    return line;
  }

  #takeVarint(): number | undefined {
    let value = 0;
    for (let size = 0, weight = 1; size < MAX_VARINT; weight *= 0x80) {
      const byte = this.at(size++);
      if (byte === undefined) return undefined;
      value += (byte & 0x7f) * weight;
      if (byte >= 0x80) continue;
      if (value > Number.MAX_SAFE_INTEGER)
        throw locate(new ChannelError('TOO_LARGE', 'a varint is over 2 ** 53 - 1'), this.offset);
      this.#at += size;
      return value;
    }
    throw locate(new ChannelError('BAD_DATA', `a varint is longer than ${MAX_VARINT} bytes`), this.offset);
  }

  #takeAnyLine(maxSize: number, replacing: boolean): string | undefined {
    const bytes = this.#bytes;
    const start = this.offset === 0 ? this.#at + this.#markSize() : this.#at;
    const newline = this.#find(LF, 1);
    const stop = newline < 0 ? this.#end : newline;
    const lastLine = newline < 0 && this.#atEnd;
    const end = !lastLine && stop > start && bytes[stop - 1] === CR ? stop - 1 : stop;
    if (end - start > maxSize) {
      const problem = `a line is longer than the maxSize of ${maxSize} bytes`;
      throw locate(new ChannelError('TOO_LARGE', problem), this.offset);
    }
    if (newline < 0 && !lastLine) return undefined;
    if (!lastLine) this.#span.cover(bytes, start, newline + 1, true);
    const line =
      lastLine && end === start
        ? undefined
        : (this.#span.lineAt(bytes, start, maxSize) ?? this.#decodeAlone(start, end, replacing));
    this.#at = lastLine ? stop : stop + 1;
    return line;
  }

  /** A framing may take several lines for one message, so `seen` does not tell where the search for this one ended. */
  #find(sought: number | Uint8Array, size: number): number {
    const position = this.offset;
    const resumes = position === this.#searchedFrom && sought === this.#searchedFor;
    const index = this.#search(sought, resumes ? this.#searchedTo - this.#origin : this.#at);
    if (index >= 0) return index;
    this.#searchedFor = sought;
    this.#searchedFrom = position;
    this.#searchedTo = Math.max(position, this.#end + this.#origin - size + 1);
    return -1;
  }

  /** Looks for a delimiter's last byte, since Node searches for one byte much faster than for several. */
  #search(sought: number | Uint8Array, from: number): number {
    const bytes = this.#bytes;
    if (typeof sought === 'number') return bytes.indexOf(sought, from);
    const last = sought.length - 1;
    for (let at = from + last; ; ) {
      const start = bytes.indexOf(sought[last] as number, at) - last;
      if (start < 0) return -1;
      let matched = 0;
      while (matched < last && bytes[start + matched] === sought[matched]) matched++;
      if (matched === last) return start;
      at = start + sought.length;
    }
  }

  /** How many bytes of a byte-order mark come next: all three, or as many as there are so far. */
  #markSize(): number {
    const size = this.#atEnd ? 3 : Math.min(3, this.length);
    return MARK.every((byte, index) => index >= size || this.at(index) === byte) ? size : 0;
  }

  #decodeAlone(start: number, end: number, replacing = false): string {
    const text = this.#bytes.toString(undefined, start, end);
    if (replacing || !text.includes('\ufffd') || isUtf8(this.#bytes.subarray(start, end))) return text;
    const index = start + validLength(this.#bytes.subarray(start, end));
    const offset = index + this.#origin;
    const where = `byte 0x${this.#bytes.toString('hex', index, index + 1)} at offset ${offset}`;
    throw new ChannelError('BAD_DATA', `${where} is not valid UTF-8; push encoding() to read other text`, {
      offset,
    });
  }
}

/** A parser asks for the same text again and again. */
let lastDelimiter = { text: '', bytes: EMPTY };

/** The bytes of a delimiter, which the caller can no longer change. */
export function checkDelimiter(delimiter: Bytes): Buffer {
  if (!isBytes(delimiter))
    throw new TypeError(`the delimiter must be a string or a Uint8Array, not ${kindOf(delimiter)}`);
  const bytes = delimiter === lastDelimiter.text ? lastDelimiter.bytes : copyOf(delimiter);
  if (bytes.length === 0) throw new RangeError('the delimiter must not be empty');
  if (typeof delimiter === 'string') lastDelimiter = { text: delimiter, bytes };
  return bytes;
}

export function noDelimiter(maxSize: number): ChannelError {
  return new ChannelError('TOO_LARGE', `no delimiter within the maxSize of ${maxSize} bytes`);
}

export function messageTooLarge(maxSize: number, size?: number): ChannelError {
  const message = size === undefined ? 'a message' : `a message of ${size} bytes`;
  return new ChannelError('TOO_LARGE', `${message} is over the limit of ${maxSize} bytes`);
}
