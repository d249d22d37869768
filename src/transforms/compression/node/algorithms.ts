// The algorithms of node:zlib, each described in the same terms.
import type { Transform } from 'node:stream';
import type { Zlib } from 'node:zlib';
import { load } from '../../../helpers/lazy.js';
import type { Inflater } from '../../../platform/zlib-handle.js';

export type ZlibStream = Transform & Zlib;

export interface Algorithm extends Inflater {
  /** The codes for carrying on in each direction, for putting out all that is held, and for ending the stream. */
  readonly codes: Readonly<Record<'more' | 'expand' | 'flush' | 'finish', number>>;
  newEncoderStream(chunkSize: number): ZlibStream;
  newDecoderStream(): ZlibStream;
  /** How many bytes of `data` the stream at its start takes. Throws if it is bad, or expands to more than `most`. */
  measure(data: Buffer, most: number): number;
}

type ExpandSync = (data: Buffer, options: object) => unknown;

function measurerOf(expand: ExpandSync, options: object = {}): Algorithm['measure'] {
  return (data, maxOutputLength) =>
    (expand(data, { ...options, maxOutputLength, info: true }) as { engine: Zlib }).engine.bytesWritten;
}

export function deflating(
  name: 'deflate' | 'deflateRaw',
  level: number,
  dictionary?: Buffer,
  windowBits?: number,
): Algorithm {
  const zlib = load('node:zlib');
  const { Z_NO_FLUSH, Z_BLOCK, Z_SYNC_FLUSH, Z_FINISH } = zlib.constants;
  const raw = name === 'deflateRaw';
  return {
    name,
    // A step that fails loses its output. Stopping after each block saves the good blocks before a fault.
    codes: { more: Z_NO_FLUSH, expand: Z_BLOCK, flush: Z_SYNC_FLUSH, finish: Z_FINISH },
    sample: raw ? '4b4c4a4e842100' : '789c4b4c4a4e8421001de00499',
    newEncoderStream: (chunkSize) =>
      zlib[raw ? 'createDeflateRaw' : 'createDeflate']({ level, dictionary, windowBits, chunkSize }),
    newDecoderStream: () => zlib[raw ? 'createInflateRaw' : 'createInflate']({ dictionary }),
    measure: measurerOf(raw ? zlib.inflateRawSync : zlib.inflateSync, { dictionary }),
  };
}

export function brotliAt(quality: number): Algorithm {
  const zlib = load('node:zlib');
  const { constants } = zlib;
  const more = constants.BROTLI_OPERATION_PROCESS;
  const params = { [constants.BROTLI_PARAM_QUALITY]: quality };
  return {
    name: 'brotli',
    codes: {
      more,
      expand: more,
      flush: constants.BROTLI_OPERATION_FLUSH,
      finish: constants.BROTLI_OPERATION_FINISH,
    },
    sample: '1b0b00f825c3c4c6e293204003',
    newEncoderStream: (chunkSize) => zlib.createBrotliCompress({ params, chunkSize }),
    newDecoderStream: () => zlib.createBrotliDecompress(),
    measure: measurerOf(zlib.brotliDecompressSync),
  };
}

/** What node:zlib has from Node 22.15 on. */
interface Zstd {
  constants: Record<
    `ZSTD_${'c_compressionLevel' | 'c_checksumFlag' | `e_${'continue' | 'flush' | 'end'}`}`,
    number
  >;
  createZstdCompress?(options: object): ZlibStream;
  createZstdDecompress(): ZlibStream;
  zstdDecompressSync: ExpandSync;
}

/** Undefined on a runtime that lacks it. */
export function zstdAt(level: number): Algorithm | undefined {
  const zlib = load('node:zlib') as unknown as Zstd;
  const { constants, createZstdCompress } = zlib;
  if (!createZstdCompress) return undefined;
  const more = constants.ZSTD_e_continue;
  const params = { [constants.ZSTD_c_compressionLevel]: level, [constants.ZSTD_c_checksumFlag]: 1 };
  return {
    name: 'zstd',
    codes: { more, expand: more, flush: constants.ZSTD_e_flush, finish: constants.ZSTD_e_end },
    endIsKnown: true,
    sample: '28b52ffd200c610000616263616263616263616263',
    newEncoderStream: (chunkSize) => createZstdCompress({ params, chunkSize }),
    newDecoderStream: () => zlib.createZstdDecompress(),
    measure: measurerOf(zlib.zstdDecompressSync),
  };
}
