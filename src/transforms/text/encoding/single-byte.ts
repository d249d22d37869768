// A code page of one byte a character goes straight to UTF-8 through a table. Going by way of a string, and
// searching that for damage, takes several times as long.
import { isAscii } from 'node:buffer';
import type { Charset, Decoded, Encoded } from './charset.js';

const UNDEFINED = '\ufffd';
const HIGH_BITS = 0x80808080;

/** The worst case needs three times the input, so output is made here and copied out. Input comes in bounded pieces. */
let scratch = Buffer.alloc(0);

/** Makes the charsets of a code page. `characters` has one for each byte, or U+FFFD where the page has none. */
export function singleByte(characters: string): (name: string) => Charset {
  const keepsAscii = [...characters.slice(0, 128)].every(
    (character, byte) => character.charCodeAt(0) === byte,
  );
  /** For each byte, up to three bytes of UTF-8 and then their count. */
  const forms = Uint32Array.from(characters, (character) => {
    if (character === UNDEFINED) return 0;
    const form = Buffer.alloc(4);
    form[3] = form.write(character);
    return form.readUInt32LE();
  });
  let bytes: Uint8Array | undefined;

  function decode(data: Buffer): Decoded {
    if (keepsAscii && isAscii(data)) return { utf8: data, length: data.length, invalid: false };
    return toUtf8(data, forms, keepsAscii);
  }

  function encode(text: string): Encoded {
    bytes ??= bytesOf(characters);
    const data = Buffer.allocUnsafe(text.length);
    for (let i = 0; i < text.length; i++) {
      const code = text.charCodeAt(i);
      const byte = bytes[code] as number;
      if (byte === 0 && characters.charCodeAt(0) !== code) return { data: data.subarray(0, i), missing: i };
      data[i] = byte;
    }
    return { data };
  }

  return (name) => ({ name, decode, encode });
}

function bytesOf(characters: string): Uint8Array {
  const bytes = new Uint8Array(0x10000);
  for (let byte = 0; byte < 256; byte++)
    if (characters[byte] !== UNDEFINED) bytes[characters.charCodeAt(byte)] = byte;
  return bytes;
}

function toUtf8(data: Buffer, forms: Uint32Array, keepsAscii: boolean): Decoded {
  const { length } = data;
  if (scratch.length <= 3 * length) scratch = Buffer.allocUnsafeSlow(3 * length + 1);
  const input = new DataView(data.buffer, data.byteOffset, length);
  const output = new DataView(scratch.buffer, scratch.byteOffset, scratch.length);
  const lastWord = keepsAscii ? length - 4 : -1;
  let from = 0;
  let to = 0;
  while (from < length) {
    // ASCII is copied four bytes at a time, up to the first byte that is not.
    while (from <= lastWord) {
      const word = input.getInt32(from, true);
      output.setInt32(to, word, true);
      const high = word & HIGH_BITS;
      if (high === 0) {
        from += 4;
        to += 4;
        continue;
      }
      const ascii = (31 - Math.clz32(high & -high)) >> 3;
      from += ascii;
      to += ascii;
      break;
    }
    const form = from < length ? (forms[input.getUint8(from)] as number) : 0;
    if (form === 0) break;
    output.setInt32(to, form, true);
    to += form >> 24;
    from++;
  }
  return { utf8: Buffer.from(scratch.subarray(0, to)), length: from, invalid: from < length };
}
