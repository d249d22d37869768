/// <reference lib="es2024.string" />
import { isUtf8 } from 'node:buffer';
import { sequenceLength, validLength } from '../../../helpers/utf8.js';
import type { Charset, Decoded, Encoded } from './charset.js';

export const UTF8: Charset = {
  name: 'UTF-8',
  decode(data): Decoded {
    const whole = data.length - unfinishedLength(data);
    const length = isUtf8(data.subarray(0, whole)) ? whole : validLength(data);
    return { utf8: data.subarray(0, length), length, invalid: length < whole };
  },
  encode: (text) => ({ data: Buffer.from(text) }),
};

export const UTF16LE: Charset = utf16('UTF-16LE', false);
export const UTF16BE: Charset = utf16('UTF-16BE', true);

export function isUtf16(charset: Charset | undefined): boolean {
  return charset === UTF16LE || charset === UTF16BE;
}

/** How many bytes at the end belong to a character whose other bytes are yet to come. */
function unfinishedLength(data: Buffer): number {
  for (let count = 1; count <= Math.min(3, data.length); count++) {
    const byte = data[data.length - count] as number;
    if ((byte & 0xc0) !== 0x80) return sequenceLength(byte) > count ? count : 0;
  }
  return 0;
}

function utf16(name: string, bigEndian: boolean): Charset {
  return {
    name,
    decode(data): Decoded {
      const units = data.subarray(0, data.length & ~1);
      const all = (bigEndian ? Buffer.from(units).swap16() : units).toString('utf16le');
      const endsInFirstHalf = (all.charCodeAt(all.length - 1) & 0xfc00) === 0xd800;
      const whole = endsInFirstHalf ? all.slice(0, -1) : all;
      const invalid = !whole.isWellFormed();
      const text = invalid ? whole.slice(0, whole.search(/\p{Surrogate}/u)) : whole;
      return { utf8: Buffer.from(text), length: text.length * 2, invalid };
    },
    encode(text): Encoded {
      const data = Buffer.from(text, 'utf16le');
      return { data: bigEndian ? data.swap16() : data };
    },
  };
}
