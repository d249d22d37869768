// The header of a gzip member: RFC 1952, section 2.3.
import { isUtf8 } from 'node:buffer';
import { crc32 } from '../support/crc32.js';
import { Damage } from './format.js';

/** What a gzip member says of the file that it holds. */
export interface GzipHeader {
  /** The file's name. In a file from elsewhere it can be anything, so check it before you use it as a path. */
  name?: string;
  /** When the file was last changed, in whole seconds. */
  mtime?: Date;
}

export const GZIP_MARK: Buffer = Buffer.of(0x1f, 0x8b);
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
  const fixed = Buffer.of(...GZIP_MARK, DEFLATE, name ? HAS.name : 0, 0, 0, 0, 0, effort, UNIX);
  fixed.writeUInt32LE(seconds, 4);
  return name ? Buffer.concat([fixed, Buffer.from(`${name}\0`)]) : fixed;
}

type Parsing<T> = Generator<void, T, number>;

/** Takes a header a byte at a time, through `next(byte)`. The first call of `next` only starts it. */
export function* parseHeader(): Parsing<GzipHeader> {
  const fixed = Buffer.allocUnsafe(10);
  for (let i = 0; i < fixed.length; i++) {
    fixed[i] = yield;
    if (i === 2 && fixed[i] !== DEFLATE) throw new Damage('unknown compression method');
    if (i === 3 && (fixed[i] as number) & HAS.unknown) throw new Damage('unknown header flags set');
  }
  const flags = fixed[3] as number;
  const fields = new Fields(flags & HAS.sum ? crc32(fixed, 0) : undefined);
  const header: GzipHeader = {};
  if (flags & HAS.extra) for (let left = yield* fields.number(); left > 0; left--) yield* fields.byte();
  if (flags & HAS.name) header.name = yield* fields.text();
  if (flags & HAS.comment) yield* fields.text();
  const { sum } = fields;
  if (sum !== undefined && (yield* fields.number()) !== (sum & 0xffff))
    throw new Damage('header crc mismatch');
  const seconds = fixed.readUInt32LE(4);
  if (seconds > 0) header.mtime = new Date(seconds * 1000);
  return header;
}

/** Reads a header's optional fields. */
class Fields {
  /** The CRC-32 of the header so far, if it will be checked. */
  sum: number | undefined;

  constructor(sum: number | undefined) {
    this.sum = sum;
  }

  *byte(): Parsing<number> {
    const value = yield;
    if (this.sum !== undefined) this.sum = crc32(Buffer.of(value), this.sum);
    return value;
  }

  *number(): Parsing<number> {
    return (yield* this.byte()) + 256 * (yield* this.byte());
  }

  *text(): Parsing<string> {
    const bytes: number[] = [];
    for (let value = yield* this.byte(); value !== 0; value = yield* this.byte()) {
      if (bytes.length < MAX_NAME) bytes.push(value);
    }
    // The RFC says Latin-1, but the gzip program stores the name as the file system has it.
    const data = Buffer.from(bytes);
    return data.toString(isUtf8(data) ? 'utf8' : 'latin1');
  }
}
