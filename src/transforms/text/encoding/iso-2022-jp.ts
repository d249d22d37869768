// ISO-2022-JP, after section 12.2 of the Encoding Standard. Escape sequences switch between sets of characters.
// iconv-lite lacks it and TextDecoder can neither write it nor say where a fault is, so only the table is borrowed.

import iconv from 'iconv-lite';
import { EMPTY } from '../../../helpers/bytes.js';
import type { Charset, Decoded, Encoded } from './charset.js';
import { substituteFor } from './multi-byte.js';

type CharacterSet = 'ascii' | 'roman' | 'kana' | 'kanji';

const ESC = 0x1b;
const ESCAPES: Readonly<Record<CharacterSet, string>> = { ascii: '(B', roman: '(J', kana: '(I', kanji: '$B' };
const SETS: Readonly<Record<string, CharacterSet>> = {
  '(B': 'ascii',
  '(J': 'roman',
  '(I': 'kana',
  $B: 'kanji',
  '$@': 'kanji',
};
const YEN = 0xa5;
const OVERLINE = 0x203e;
const FIRST_KANA = 0xff61;
const LAST_KANA = 0xff9f;
const NONE = -1;

let tables: { readonly characters: Uint16Array; readonly pairs: Uint16Array } | undefined;

/** JIS X 0208 both ways, by pairs of bytes. EUC-JP has the same pairs with their high bits set. */
function kanji(): NonNullable<typeof tables> {
  if (tables) return tables;
  tables = { characters: new Uint16Array(0x8000), pairs: new Uint16Array(0x10000) };
  for (let pair = 0x7e7e; pair >= 0x2121; pair--) {
    if (!isGraphic(pair & 0xff)) continue;
    const code = iconv.decode(Buffer.of((pair >> 8) | 0x80, pair | 0x80), 'eucjp').charCodeAt(0);
    if (code === 0xfffd) continue;
    tables.characters[pair] = code;
    tables.pairs[code] = pair;
  }
  return tables;
}

function isGraphic(byte: number): boolean {
  return byte > 0x20 && byte < 0x7f;
}

/** ASCII, without the three controls that switch sets. */
function isPlain(code: number): boolean {
  return code < 0x80 && code !== ESC && code !== 0x0e && code !== 0x0f;
}

function characterOf(set: CharacterSet, byte: number): number {
  if (set === 'kana') return byte > 0x20 && byte < 0x60 ? FIRST_KANA + byte - 0x21 : NONE;
  if (set === 'roman' && (byte === 0x5c || byte === 0x7e)) return byte === 0x5c ? YEN : OVERLINE;
  return isPlain(byte) ? byte : NONE;
}

/** Half-width kana are read but never written: mail does not allow them. */
function widened(code: number): number {
  const character = String.fromCharCode(code);
  if (code < FIRST_KANA || code > LAST_KANA) return substituteFor(character).charCodeAt(0);
  const wide = character.normalize('NFKC').charCodeAt(0);
  // The two sound marks come out as combining ones, and the spacing ones follow those.
  return wide === 0x3099 || wide === 0x309a ? wide + 2 : wide;
}

export class Iso2022Jp implements Charset {
  readonly name = 'ISO-2022-JP';
  #set: CharacterSet = 'ascii';

  fresh(): Charset {
    return new Iso2022Jp();
  }

  decode(data: Buffer): Decoded {
    const { characters } = kanji();
    const units = Buffer.allocUnsafe(2 * data.length);
    let filled = 0;
    let at = 0;
    let invalid = false;
    while (at < data.length) {
      const byte = data[at] as number;
      const size = byte === ESC ? 3 : this.#set === 'kanji' && isGraphic(byte) ? 2 : 1;
      if (at + size > data.length) break;
      if (byte === ESC) {
        const set = SETS[data.toString('latin1', at + 1, at + 3)];
        invalid = !set;
        this.#set = set ?? this.#set;
      } else {
        const code =
          size === 2
            ? characters[data.readUInt16BE(at)] || NONE
            : this.#set === 'kanji'
              ? NONE
              : characterOf(this.#set, byte);
        invalid = code === NONE;
        if (!invalid) filled = units.writeUInt16LE(code, filled);
      }
      if (invalid) break;
      at += size;
    }
    return { utf8: Buffer.from(units.toString('utf16le', 0, filled)), length: at, invalid };
  }

  encode(text: string): Encoded {
    const { pairs } = kanji();
    const bytes: number[] = [];
    for (let i = 0; i < text.length; i++) {
      const code = text.charCodeAt(i);
      if (isPlain(code)) {
        if (this.#set !== 'roman' || code === 0x5c || code === 0x7e) this.#switchTo('ascii', bytes);
        bytes.push(code);
      } else if (code === YEN || code === OVERLINE) {
        this.#switchTo('roman', bytes);
        bytes.push(code === YEN ? 0x5c : 0x7e);
      } else {
        const pair = pairs[code] || pairs[widened(code)];
        this.#switchTo(pair ? 'kanji' : 'ascii', bytes);
        if (!pair) return { data: Buffer.from(bytes), missing: i };
        bytes.push(pair >> 8, pair & 0xff);
      }
    }
    return { data: Buffer.from(bytes) };
  }

  end(): Buffer {
    const bytes: number[] = [];
    this.#switchTo('ascii', bytes);
    return bytes.length > 0 ? Buffer.from(bytes) : EMPTY;
  }

  #switchTo(set: CharacterSet, bytes: number[]): void {
    if (set !== this.#set) bytes.push(ESC, ESCAPES[set].charCodeAt(0), ESCAPES[set].charCodeAt(1));
    this.#set = set;
  }
}
