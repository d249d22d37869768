/// <reference lib="es2024.string" />
import iconv from 'iconv-lite';
import type { Charset, Decoded, Encoded } from './charset.js';

/** What iconv-lite makes of bad input. */
const DAMAGE = /[\ufffd\p{Surrogate}]/u;
/** GB18030 is the one code page that can really say U+FFFD. */
const REAL_REPLACEMENT = Buffer.of(0x84, 0x31, 0xa4, 0x37);
/** GB18030 leaves the four-byte codes after U+FFFF unused, but iconv-lite counts on into the next plane. */
const MAYBE_UNUSED_CODE = /[\x84-\x8f]\d[\x81-\xfe]\d/;
const PAIR = /[\ud800-\udbff]/;

/** Characters that the Japanese code pages write with the bytes of another. */
const JAPANESE_SUBSTITUTES: Readonly<Record<string, string>> = {
  '\u00a5': '\\',
  '\u203e': '~',
  '\u2212': '\uff0d',
  '\u301c': '\uff5e',
};
/** From the word 日本, by which all the labels of Shift_JIS and EUC-JP are known, to their wave dash. */
const WAVE_DASHES: Readonly<Record<string, string>> = { '93fa967b': '8160', c6fccbdc: 'a1c1' };

export function substituteFor(character: string): string {
  return JAPANESE_SUBSTITUTES[character] ?? character;
}

/** An East Asian code page. iconv-lite replaces what it cannot convert; this makes it strict. */
export function multiByte(name: string, key: string): Charset {
  const waveDash = WAVE_DASHES[iconv.encode('日本', key).toString('hex')];
  const isGb18030 = iconv.encode('\ufffd', key).equals(REAL_REPLACEMENT);

  function decodeText(data: Buffer): { text: string; length: number; invalid: boolean } {
    const decoder = iconv.getDecoder(key);
    const text = decoder.write(data);
    // At its end, a decoder makes one character of each byte that it still holds.
    const length = data.length - (decoder.end()?.length ?? 0);
    const suspect = DAMAGE.test(text) || hasUnusedCode(text, data);
    if (suspect && !isGb18030Of(text, data.subarray(0, length))) return decodeEachCharacter(data);
    return { text, length, invalid: false };
  }

  /** Good GB18030 often looks damaged, and this clears it much faster than a character at a time. */
  function isGb18030Of(text: string, data: Buffer): boolean {
    return isGb18030 && text.isWellFormed() && iconv.encode(text, key).equals(data);
  }

  function decodeEachCharacter(data: Buffer): { text: string; length: number; invalid: boolean } {
    let text = '';
    let length = 0;
    for (let end = 1; end <= data.length; end++) {
      const bytes = data.subarray(length, end);
      // Fed a byte at a time, a decoder has no room for a character that takes two code units.
      const character = iconv.getDecoder(key).write(bytes);
      if (character === '') continue;
      const real = character === '\ufffd' && REAL_REPLACEMENT.equals(bytes);
      if ((DAMAGE.test(character) && !real) || hasUnusedCode(character, bytes))
        return { text, length, invalid: true };
      text += character;
      length = end;
    }
    return { text, length, invalid: false };
  }

  function decode(data: Buffer): Decoded {
    const { text, length, invalid } = decodeText(data);
    return { utf8: Buffer.from(text), length, invalid };
  }

  function encode(given: string): Encoded {
    const text = waveDash ? given.replace(/[\u00a5\u203e\u2212\u301c]/g, substituteFor) : given;
    // For the wave dash's substitute, iconv-lite picks a rarely known code of EUC-JP.
    const bytesUpTo = (end: number): Buffer => {
      const pieces: Buffer[] = [];
      let start = 0;
      for (
        let at = given.indexOf('\u301c');
        waveDash && at >= 0 && at < end;
        at = given.indexOf('\u301c', start)
      ) {
        pieces.push(iconv.encode(text.slice(start, at), key), Buffer.from(waveDash, 'hex'));
        start = at + 1;
      }
      return Buffer.concat([...pieces, iconv.encode(text.slice(start, end), key)]);
    };
    const data = bytesUpTo(text.length);
    const again = decodeText(data).text;
    if (again === text) return { data };
    let missing = 0;
    for (const character of text) {
      if (!again.startsWith(character, missing)) break;
      missing += character.length;
    }
    return { data: bytesUpTo(missing), missing };
  }

  return { name, decode, encode };
}

function hasUnusedCode(text: string, data: Buffer): boolean {
  return PAIR.test(text) && MAYBE_UNUSED_CODE.test(data.toString('latin1'));
}
