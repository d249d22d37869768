// The header of a gzip member: RFC 1952, section 2.3.
import { isUtf8 } from 'node:buffer';
import { EMPTY } from '../../helpers/bytes.js';
import { crc32 } from '../support/crc32.js';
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
  #sum = 0;

  /** Throws `Damage`, with `taken` at the byte that shows it. */
  feed(data: Buffer): void {
    this.#input = data;
    this.header = this.#parsing.next().value ?? undefined;
    this.#input = EMPTY;
  }

  *#parse(): Parsing<GzipHeader> {
    const header: GzipHeader = {};
    yield* this.#bytes(GZIP_MAGIC.length);
    if ((yield* this.#number(1)) !== DEFLATE) this.#fail('unknown compression method');
    const flags = yield* this.#number(1);
    if (flags & HAS.unknown) this.#fail('unknown header flags set');
    // After the time come the effort and the operating system.
    const seconds = (yield* this.#bytes(6)).readUInt32LE();
    if (flags & HAS.extra) yield* this.#bytes(yield* this.#number(2));
    if (flags & HAS.name) header.name = yield* this.#text();
    if (flags & HAS.comment) yield* this.#text();
    const sum = this.#sum & 0xffff;
    if (flags & HAS.sum && (yield* this.#number(2)) !== sum) this.#fail('header crc mismatch');
    if (seconds > 0) header.mtime = new Date(seconds * 1000);
    return header;
  }

  *#number(size: number): Parsing<number> {
    return (yield* this.#bytes(size)).readUIntLE(0, size);
  }

  *#bytes(count: number): Parsing<Buffer> {
    const bytes = Buffer.allocUnsafe(count);
    for (let filled = 0; filled < count; ) {
      if (this.#input.length === 0) yield;
      filled += this.#take(count - filled).copy(bytes, filled);
    }
    return bytes;
  }

  /** Up to a zero byte. */
  *#text(): Parsing<string> {
    let text = EMPTY;
    for (let end = -1; end < 0; ) {
      if (this.#input.length === 0) yield;
      end = this.#input.indexOf(0);
      const piece = this.#take(end < 0 ? this.#input.length : end);
      if (text.length < MAX_NAME) text = Buffer.concat([text, piece.subarray(0, MAX_NAME - text.length)]);
    }
    this.#take(1);
    // The RFC says Latin-1, but the gzip program stores the name as the file system has it.
    return text.toString(isUtf8(text) ? 'utf8' : 'latin1');
  }

  #take(most: number): Buffer {
    const piece = this.#input.subarray(0, most);
    this.#input = this.#input.subarray(most);
    this.#sum = crc32(piece, this.#sum);
    this.taken += piece.length;
    return piece;
  }

  #fail(problem: string): never {
    this.taken--;
    throw new Damage(problem);
  }
}
