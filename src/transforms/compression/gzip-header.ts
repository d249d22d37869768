// The header of a gzip member: RFC 1952, section 2.3.
import { isUtf8 } from 'node:buffer';
import { EMPTY } from '../../helpers/bytes.js';
import { crc32 } from '../support/sums.js';
import { Damage } from './format.js';

/** What a gzip member says of the file that it holds. */
export interface GzipHeader {
  /** The file's name. In a file from elsewhere it can be anything, so check it before you use it as a path. */
  name?: string | undefined;
  /** When the file was last changed, in whole seconds. */
  mtime?: Date | undefined;
}

export const GZIP_MAGIC: Buffer = Buffer.of(0x1f, 0x8b);
const DEFLATE = 8;
const UNIX = 3;
const HAS = { sum: 2, extra: 4, name: 8, comment: 16, unknown: 0xe0 };
/** Of a longer name only the start is kept. */
const MAX_NAME = 4096;

export function formatHeader({ name, mtime }: GzipHeader, level: number): Buffer {
  if (name !== undefined && (typeof name !== 'string' || name.includes('\0'))) {
    throw new RangeError("the header's name must be a string with no zero character");
  }
  const seconds = mtime === undefined ? 0 : Math.floor(mtime?.getTime?.() / 1000);
  if (!(seconds >= 0 && seconds < 2 ** 32)) {
    throw new RangeError(`the header's mtime must be a Date from 1970 to 2105, not ${String(mtime)}`);
  }
  const effort = level === 9 ? 2 : level < 2 ? 4 : 0;
  const fixed = Buffer.of(...GZIP_MAGIC, DEFLATE, name ? HAS.name : 0, 0, 0, 0, 0, effort, UNIX);
  fixed.writeUInt32LE(seconds, 4);
  return name ? Buffer.concat([fixed, Buffer.from(`${name}\0`)]) : fixed;
}

/** Pauses when the chunk in hand is used up. */
type Parsing<T> = Generator<void, T, void>;

/** Reads one header, from chunks of any size. */
export class HeaderParser {
  /** How many bytes it has used. */
  taken = 0;
  /** There once all of it has been read. */
  header: GzipHeader | undefined;
  readonly #parsing = this.#parse();
  #input = EMPTY;
  #at = 0;
  /** The CRC-32 of the header so far, if it will be checked. */
  #sum: number | undefined;

  /** Throws `Damage`, with `taken` at the byte that shows it. */
  feed(data: Buffer): void {
    this.#input = data;
    this.#at = 0;
    this.header = this.#parsing.next().value ?? undefined;
    this.#input = EMPTY;
  }

  *#parse(): Parsing<GzipHeader> {
    const header: GzipHeader = {};
    yield* this.#number(GZIP_MAGIC.length);
    if ((yield* this.#number(1)) !== DEFLATE) this.#fail('unknown compression method');
    const flags = yield* this.#number(1);
    if (flags & HAS.unknown) this.#fail('unknown header flags set');
    if (flags & HAS.sum) this.#sum = crc32(Buffer.of(...GZIP_MAGIC, DEFLATE, flags), 0);
    // The two bytes after the time are the effort and the operating system.
    const seconds = (yield* this.#number(6)) % 2 ** 32;
    if (flags & HAS.extra) yield* this.#skip(yield* this.#number(2));
    if (flags & HAS.name) header.name = yield* this.#text();
    if (flags & HAS.comment) yield* this.#text();
    const sum = this.#sum;
    if (sum !== undefined && (yield* this.#number(2)) !== (sum & 0xffff)) this.#fail('header crc mismatch');
    if (seconds > 0) header.mtime = new Date(seconds * 1000);
    return header;
  }

  /** Little-endian. */
  *#number(size: number): Parsing<number> {
    let value = 0;
    for (let index = 0; index < size; index++) {
      if (this.#at === this.#input.length) yield;
      value += (this.#input[this.#at] as number) * 256 ** index;
      this.#advance(1);
    }
    return value;
  }

  *#skip(count: number): Parsing<void> {
    for (const end = this.taken + count; this.taken < end; ) {
      if (this.#at === this.#input.length) yield;
      this.#advance(Math.min(end - this.taken, this.#input.length - this.#at));
    }
  }

  /** Up to a zero byte. */
  *#text(): Parsing<string> {
    let text = EMPTY;
    for (let end = -1; end < 0; ) {
      if (this.#at === this.#input.length) yield;
      end = this.#input.indexOf(0, this.#at);
      const piece = this.#input.subarray(this.#at, end < 0 ? undefined : end);
      if (text.length < MAX_NAME) text = Buffer.concat([text, piece.subarray(0, MAX_NAME - text.length)]);
      this.#advance(piece.length);
    }
    this.#advance(1);
    // The RFC says Latin-1, but the gzip program stores the name as the file system has it.
    return text.toString(isUtf8(text) ? 'utf8' : 'latin1');
  }

  #advance(count: number): void {
    if (this.#sum !== undefined)
      this.#sum = crc32(this.#input.subarray(this.#at, this.#at + count), this.#sum);
    this.#at += count;
    this.taken += count;
  }

  #fail(problem: string): never {
    this.taken--;
    throw new Damage(problem);
  }
}
