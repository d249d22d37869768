// From a label to its charset. The labels are iconv-lite's, and those of the WHATWG Encoding Standard that it lacks.

import iconv from 'iconv-lite';
import { EMPTY } from '../../../helpers/bytes.js';
import type { Charset } from './charset.js';
import { Iso2022Jp } from './iso-2022-jp.js';
import { multiByte } from './multi-byte.js';
import { singleByte } from './single-byte.js';
import { UTF8, UTF16BE, UTF16LE } from './unicode.js';

/** Each key, and the others that mean the same. */
const ALIASES: Readonly<Record<string, RegExp>> = {
  utf8: /^(unicode11|x?unicode20)utf8$/,
  utf16le: /^(utf16|(cs)?unicode|unicodefeff|(iso10646)?ucs2)$/,
  utf16be: /^unicodefffe$/,
  iso88596: /^(cs)?iso88596[ei]$/,
  iso88597: /^suneugreek$/,
  iso88598: /^(csiso88598[ei]|visual|logical)$/,
  iso885915: /^csisolatin9$/,
  koi8r: /^koi8?$/,
  windows874: /^dos874$/,
  macintosh: /^xmacroman$/,
  xmaccyrillic: /^xmacukrainian$/,
  eucjp: /^(xeucjp|cseucpkdfmtjapanese)$/,
  gbk: /^(x?gbk|chinese|(cs)?gb2312|(csiso58)?gb231280|isoir58)$/,
  iso2022jp: /^csiso2022jp$/,
  replacement: /^((cs)?iso2022kr|hzgb2312|iso2022cn(ext)?)$/,
};

/** iconv-lite knows these too, but they are not code pages, or keep state between characters. */
const NOT_CODE_PAGES = /^(utf|ucs|cesu|unicode|base64|hex)/;
const EVERY_BYTE = Array.from({ length: 256 }, (_, byte) => byte);

type Maker = (name: string) => Charset;

const makers = new Map<string, Maker>([
  ['utf8', () => UTF8],
  ['utf16le', () => UTF16LE],
  ['utf16be', () => UTF16BE],
  ['iso2022jp', () => new Iso2022Jp()],
  // Files that say GBK often have GB18030's four-byte codes, so the Standard reads them as that.
  ['gbk', (name) => ({ ...multiByte(name, 'gbk'), decode: multiByte(name, 'gb18030').decode })],
  ['replacement', replacement],
]);

/** A label without its case and punctuation. */
export function keyOf(label: string): string {
  return label.toLowerCase().replace(/[^0-9a-z]/g, '');
}

export function charsetOf(label: string): Charset | undefined {
  // Some labels end in the year of their standard.
  return (makerOf(keyOf(label)) ?? makerOf(keyOf(label.replace(/:\d{4}\s*$/, ''))))?.(label);
}

function makerOf(given: string): Maker | undefined {
  const key =
    Object.keys(ALIASES).find((each) => ALIASES[each]?.test(given)) ?? given.replace(/^x(?=cp125\d$)/, '');
  const maker = makers.get(key) ?? codePage(key);
  if (maker) makers.set(key, maker);
  return maker;
}

function codePage(key: string): Maker | undefined {
  if (key === 'xuserdefined') {
    return singleByte(String.fromCharCode(...EVERY_BYTE.map((byte) => (byte < 0x80 ? byte : 0xf700 + byte))));
  }
  if (key === 'xmaccyrillic') {
    // iconv-lite's table is from before the euro.
    return singleByte(`${iconv.decode(Buffer.from(EVERY_BYTE.slice(0, -1)), 'macukraine')}€`);
  }
  if (NOT_CODE_PAGES.test(key) || key in Object.prototype || !iconv.encodingExists(key)) return undefined;
  const characters = EVERY_BYTE.map((byte) => iconv.getDecoder(key).write(Buffer.of(byte)));
  return characters.includes('') ? (name) => multiByte(name, key) : singleByte(characters.join(''));
}

/** The Standard gives the labels of some encodings that it has retired to one in which nothing is valid. */
function replacement(name: string): Charset {
  return {
    name: `${name} (retired by the Encoding Standard)`,
    decode: (data) => ({ utf8: EMPTY, length: 0, invalid: data.length > 0 }),
    encode: (text) => ({ data: EMPTY, missing: text ? 0 : undefined }),
  };
}
