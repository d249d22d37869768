import { ChannelError } from '../../channel/index.js';
import { excerpt } from '../../helpers/errors.js';
import { decodeTclUtf8 } from '../tcl/utf8.js';

export type KvRecord = Record<string, string>;

const KEY = /^[a-zA-Z_]+$/;
const LONE_SURROGATE = /\p{Surrogate}/u;
/** Nearly every record has these, and a look-up is much quicker than a conversion. */
const COMMON = ['0', 'PyProcedureCall', 'TclProcedureResult'];
const ENCODED = new Map(COMMON.map((value) => [value, btoa(value)]));
const DECODED = new Map(COMMON.map((value) => [btoa(value), value]));
/** A look-up would read all of a long value. */
const MAX_COMMON = 24;

/** Keys and base64 values on alternate lines, with no line end after the last value. */
export function formatRecord(record: KvRecord, maxSize: number): string {
  if (typeof record !== 'object' || record === null) throw bad(`a record must be an object, not ${record}`);
  let text = '';
  for (const key of Object.keys(record)) {
    checkKey(key);
    text += `${text === '' ? '' : '\n'}${key}\n${encodeValue(key, record[key])}`;
  }
  if (text === '') throw bad('an empty record cannot be told from the end of input');
  if (text.length > maxSize) {
    throw new ChannelError('TOO_LARGE', `a record of ${text.length} bytes is over the limit of ${maxSize}`);
  }
  return text;
}

/** The inverse of `formatRecord`. One line end after the last value is tolerated. */
export function parseRecord(bytes: Buffer): KvRecord {
  const text = bytes.toString('latin1');
  const record: KvRecord = {};
  for (let start = 0; start < text.length; ) {
    const keyEnd = lineEnd(text, start);
    const key = text.slice(start, keyEnd);
    checkKey(key);
    if (keyEnd === text.length) throw bad(`the key ${excerpt(key)} has no value`);
    if (Object.hasOwn(record, key)) throw bad(`the key ${excerpt(key)} comes twice`);
    const valueEnd = lineEnd(text, keyEnd + 1);
    const value = decodeValue(key, text.slice(keyEnd + 1, valueEnd));
    // Assigning to this one key would set the prototype instead.
    if (key === '__proto__') {
      Object.defineProperty(record, key, { value, enumerable: true, writable: true, configurable: true });
    } else record[key] = value;
    start = valueEnd + 1;
  }
  return record;
}

/** A record as one line, which a shell can pass on: commas for its line ends, and a full stop to show that it is whole. */
export function formatLine(record: KvRecord): string {
  return `${formatRecord(record, Infinity).replaceAll('\n', ',')}.\n`;
}

function lineEnd(text: string, from: number): number {
  const index = text.indexOf('\n', from);
  return index < 0 ? text.length : index;
}

function checkKey(key: string): void {
  if (!KEY.test(key)) throw bad(`the key ${excerpt(key)} is not made of ASCII letters and underscores`);
}

function encodeValue(key: string, value: unknown): string {
  if (typeof value !== 'string') throw badValue(key, `must be a string, not ${typeof value}`);
  const common = value.length <= MAX_COMMON && ENCODED.get(value);
  if (common) return common;
  if (LONE_SURROGATE.test(value))
    throw badValue(key, 'holds half a surrogate pair, which UTF-8 cannot carry');
  return Buffer.from(value).toString('base64');
}

function decodeValue(key: string, base64: string): string {
  const common = base64.length <= MAX_COMMON && DECODED.get(base64);
  if (common) return common;
  const bytes = Buffer.from(base64, 'base64');
  // Node skips what it cannot decode, so only the way back shows that all of it was base64.
  if (bytes.toString('base64') !== base64) throw badValue(key, `is not padded base64: ${excerpt(base64)}`);
  try {
    return decodeTclUtf8(bytes);
  } catch {
    throw badValue(key, 'is not UTF-8');
  }
}

function badValue(key: string, fault: string): ChannelError {
  return bad(`the value of ${excerpt(key)} ${fault}`);
}

function bad(message: string): ChannelError {
  return new ChannelError('BAD_DATA', message);
}
