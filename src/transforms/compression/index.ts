import { ChannelError, type Transform } from '../../channel/index.js';
import { copyOf } from '../../helpers/bytes.js';
import { checkInteger, warnOfUnknown } from '../../helpers/options.js';
import { startsWith } from '../support/output.js';
import type { Decoder } from './format.js';
import { formatHeader, GZIP_MAGIC, type GzipHeader } from './gzip-header.js';
import { compression } from './layer.js';
import { type Algorithm, brotliAt, deflating, zstdAt } from './node/algorithms.js';
import { decoderFor } from './node/stream-decoder.js';
import { StreamEncoder } from './node/stream-encoder.js';
import { DamageLocator } from './read/damage-locator.js';
import { FlushDecoder } from './read/flush-decoder.js';
import { GzipDecoder } from './read/gzip-decoder.js';
import { startsFrame, ZstdDecoder } from './read/zstd-decoder.js';
import { GzipEncoder } from './write/gzip-encoder.js';
import { ParallelEncoder } from './write/parallel-encoder.js';

export type { GzipHeader } from './gzip-header.js';
export { type PerMessageDeflate, type PerMessageDeflateOptions, perMessageDeflate } from './per-message.js';

interface CommonOptions {
  /** False makes input with no bytes at all `TRUNCATED`. By default it reads as empty. */
  allowEmpty?: boolean | undefined;
}

/** The options of `deflate` and `deflateRaw`. */
export interface DeflateOptions extends CommonOptions {
  /** From 0, which only stores, to 9; 6 by default. */
  level?: number | undefined;
  /** Bytes that the data is likely to repeat, which makes short messages smaller. Both sides need the same. */
  dictionary?: Uint8Array | undefined;
  /** Writes for a peer that keeps only the last 2 ** windowBits bytes: from 8 to 15, the default. */
  windowBits?: number | undefined;
  /** The stream stops after a sync flush and has no final block, as in IMAP's COMPRESS. */
  endsAtFlush?: boolean | undefined;
}

/** The options of `gzip`. */
export interface GzipOptions extends CommonOptions {
  /** From 0, which only stores, to 9; 6 by default. */
  level?: number | undefined;
  /** With 'all', the default, a read reports the end only when something else follows. Live connections want 'one'. */
  members?: 'all' | 'one' | undefined;
  /** Skips zero bytes after a member, such as tapes and block devices add. */
  padded?: boolean | undefined;
  /** How many threads compress at once; 1 by default. The output is one ordinary member. */
  threads?: number | undefined;
  /** The name and time to write; by default there are none. */
  header?: GzipHeader | undefined;
}

/** The layer that `gzip` makes. */
export interface Gzip extends Transform {
  /** The header of the first member that was read, once a read has got past it. It stays after the pop. */
  readonly header: GzipHeader | undefined;
}

/** The options of `brotli`. */
export interface BrotliOptions extends CommonOptions {
  /** From 0 to 11; 6 by default. */
  quality?: number | undefined;
}

/** The options of `zstd`. */
export interface ZstdOptions extends CommonOptions {
  /** From 1 to 22; 3 by default. */
  level?: number | undefined;
  /** As for gzip: whether to read frames that follow the first. */
  members?: 'all' | 'one' | undefined;
}

const KIB = 1024;

/**
 * The format of RFC 1952, and of the gzip program. Compresses what is written, and expands what is read.
 *
 * @example
 * await using file = await openFile('build.log.gz');
 * await file.push(gzip());
 * console.log(await file.readLine());
 */
export function gzip(options: GzipOptions = {}): Gzip {
  warnOfUnknown('gzip', options, [
    'level',
    'members',
    'padded',
    'threads',
    'header',
    'allowEmpty',
  ] satisfies (keyof GzipOptions)[]);
  const { level = 6, members, padded, threads = 1, header = {}, allowEmpty } = options;
  const body = deflating('deflateRaw', checkInteger('level', level, 0, 9));
  checkInteger('threads', threads, 1, 128);
  warnOfUnknown("gzip's header", header, ['name', 'mtime'] satisfies (keyof GzipHeader)[]);
  const toWrite = formatHeader(header, level);
  let read: GzipHeader | undefined;
  const layer = compression(
    {
      name: 'gzip',
      starts: (data) => startsWith(data, GZIP_MAGIC),
      joinsMembers: joinsMembers(members),
      padded,
      allowEmpty,
      maxSyncSize: maxSyncSizeOfDeflate(level),
      threads,
      newEncoder: (bulk) =>
        new GzipEncoder(
          toWrite,
          threads > 1 ? new ParallelEncoder(level, threads) : new StreamEncoder(body, bulk),
        ),
      newDecoder(): GzipDecoder {
        read = undefined;
        return new GzipDecoder(exactDecoder(body), (found) => {
          read ??= found;
        });
      },
    },
    () => {
      read = undefined;
    },
  );
  return {
    ...layer,
    get header(): GzipHeader | undefined {
      return read;
    },
  };
}

/** The zlib format of RFC 1950, which Tcl calls `compress`. */
export function deflate(options?: DeflateOptions): Transform {
  return deflateLayer('deflate', options);
}

/** The bare format of RFC 1951, with no header or checksum, which Tcl calls `deflate`. */
export function deflateRaw(options?: DeflateOptions): Transform {
  return deflateLayer('deflateRaw', options);
}

/** The format of RFC 7932. */
export function brotli(options: BrotliOptions = {}): Transform {
  warnOfUnknown('brotli', options, ['quality', 'allowEmpty'] satisfies (keyof BrotliOptions)[]);
  const { quality = 6, allowEmpty } = options;
  const algorithm = brotliAt(checkInteger('quality', quality, 0, 11));
  return compression({
    name: 'brotli',
    allowEmpty,
    maxSyncSize: quality < 7 ? 64 * KIB : quality < 10 ? 16 * KIB : KIB,
    newEncoder: (bulk) => new StreamEncoder(algorithm, bulk),
    newDecoder: () => exactDecoder(algorithm),
  });
}

/** The format of RFC 8878. It needs Node 22.15 or later; elsewhere the push is refused with `UNSUPPORTED`. */
export function zstd(options: ZstdOptions = {}): Transform {
  warnOfUnknown('zstd', options, ['level', 'members', 'allowEmpty'] satisfies (keyof ZstdOptions)[]);
  const { level = 3, members, allowEmpty } = options;
  const found = zstdAt(checkInteger('level', level, 1, 22));
  const algorithm = (): Algorithm => {
    if (found) return found;
    throw new ChannelError('UNSUPPORTED', `zstd needs Node 22.15 or later, and this is ${process.version}`);
  };
  return compression(
    {
      name: 'zstd',
      allowEmpty,
      starts: startsFrame,
      joinsMembers: joinsMembers(members),
      // The higher levels take long just to clear their tables.
      maxSyncSize: level < 10 ? 64 * KIB : -1,
      newEncoder: (bulk) => new StreamEncoder(algorithm(), bulk),
      newDecoder: () => new DamageLocator(() => new ZstdDecoder(decoderFor(algorithm()))),
    },
    algorithm,
  );
}

function deflateLayer(name: 'deflate' | 'deflateRaw', options: DeflateOptions = {}): Transform {
  warnOfUnknown(name, options, [
    'level',
    'dictionary',
    'windowBits',
    'endsAtFlush',
    'allowEmpty',
  ] satisfies (keyof DeflateOptions)[]);
  const { level = 6, dictionary, windowBits = 15, endsAtFlush, allowEmpty } = options;
  checkInteger('windowBits', windowBits, 8, 15);
  if (dictionary !== undefined && !ArrayBuffer.isView(dictionary)) {
    throw new TypeError('dictionary must be a Uint8Array');
  }
  const ownDictionary = dictionary?.length ? copyOf(dictionary) : undefined;
  const algorithm = deflating(name, checkInteger('level', level, 0, 9), ownDictionary, windowBits);
  return compression({
    name,
    endsAtFlush,
    allowEmpty,
    maxSyncSize: maxSyncSizeOfDeflate(level),
    newEncoder: (bulk) => new StreamEncoder(algorithm, bulk),
    newDecoder: () => (endsAtFlush ? new FlushDecoder(exactDecoder(algorithm)) : exactDecoder(algorithm)),
  });
}

function exactDecoder(algorithm: Algorithm): Decoder {
  return new DamageLocator(() => decoderFor(algorithm));
}

function maxSyncSizeOfDeflate(level: number): number {
  return level < 7 ? 64 * KIB : 16 * KIB;
}

function joinsMembers(members: string = 'all'): boolean {
  if (members === 'all' || members === 'one') return members === 'all';
  throw new RangeError(`members must be 'all' or 'one', not ${String(members)}`);
}
