import type { Hash } from 'node:crypto';
import { load } from '../../helpers/lazy.js';

export interface Sum {
  update(data: Buffer): unknown;
  digest(): Buffer;
  copy(): Sum;
}

export function newSum(algorithm: string): Sum {
  const name = String(algorithm).toLowerCase();
  if (name === 'crc32') return sumOf32Bits(crc32, 0);
  if (name === 'adler32') return sumOf32Bits(adler32, 1);
  try {
    return sumOfHash(load('node:crypto').createHash(algorithm));
  } catch (cause) {
    throw new RangeError(`algorithm must be crc32, adler32 or one of crypto.getHashes(), not ${name}`, {
      cause,
    });
  }
}

function sumOfHash(hash: Hash): Sum {
  return {
    update: (data) => hash.update(data),
    digest: () => hash.copy().digest(),
    copy: () => sumOfHash(hash.copy()),
  };
}

function sumOf32Bits(step: (data: Buffer, value: number) => number, initial: number): Sum {
  let value = initial;
  return {
    update(data): void {
      value = step(data, value);
    },
    digest(): Buffer {
      const bytes = Buffer.alloc(4);
      bytes.writeUInt32BE(value);
      return bytes;
    },
    copy: () => sumOf32Bits(step, value),
  };
}

let crc32Step: ((data: Buffer, value: number) => number) | undefined;

/** Adds `data` to a CRC-32, which starts at 0. */
export function crc32(data: Buffer, value: number): number {
  // zlib.crc32 came with Node 20.15.
  crc32Step ??= load('node:zlib').crc32 ?? byTable();
  // Given no bytes, zlib may start the sum afresh.
  return data.length === 0 ? value : crc32Step(data, value);
}

function byTable(): (data: Buffer, value: number) => number {
  const table = Int32Array.from({ length: 256 }, (_, byte) => {
    let remainder = byte;
    for (let bit = 0; bit < 8; bit++) remainder = (remainder >>> 1) ^ (remainder & 1 ? 0xedb88320 : 0);
    return remainder;
  });
  return (data, value) => {
    let crc = ~value;
    for (let i = 0; i < data.length; i++)
      crc = (crc >>> 8) ^ (table[(crc ^ (data[i] as number)) & 0xff] as number);
    return ~crc >>> 0;
  };
}

const ADLER_MODULUS = 65521;
/** So many bytes can be added before the sums outgrow a small integer. */
const ADLER_RUN = 2048;

function adler32(data: Buffer, value: number): number {
  let low = value & 0xffff;
  let high = value >>> 16;
  for (let i = 0; i < data.length; ) {
    for (const end = Math.min(i + ADLER_RUN, data.length); i < end; i++) {
      low += data[i] as number;
      high += low;
    }
    low %= ADLER_MODULUS;
    high %= ADLER_MODULUS;
  }
  return high * 0x10000 + low;
}
