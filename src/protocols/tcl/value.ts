import { ChannelError } from '../../channel/index.js';
import { excerpt } from '../../helpers/errors.js';
import { parseDict, parseList, trim } from './parse.js';

const INTEGER =
  /^([+-]?)(?:0d(?=\d[\d_]*$))?(\d[\d_]*|0x[\da-f][\da-f_]*|0o[0-7][0-7_]*|0b[01][01_]*)(?<!_)$/i;
const REAL = /^[+-]?(?:\d[\d_]*(?:\.[\d_]*)?|\.\d[\d_]*)(?:e[+-]?\d[\d_]*)?$/i;
/** Tcl 9 allows underscores in a number, but only between digits. */
const MISPLACED_UNDERSCORE = /\._|_(?![\d_])/;
const INFINITY = /^[+-]?inf(?:inity)?$/i;
const NOT_A_NUMBER = /^[+-]?nan$/i;
/** Eight or more, with a leading zero: Tcl 8 reads it as octal and Tcl 9 as decimal. */
const AMBIGUOUS_OCTAL = /^[+-]?0+[1-7][0-7]+$/;
const TRUE = /^(?:t|tr|tru|true|y|ye|yes|on)$/i;
const FALSE = /^(?:f|fa|fal|fals|false|n|no|of|off)$/i;

/** A Tcl value: text that can be read as several kinds. A kind that it is not throws `BAD_DATA`. */
export class TclValue {
  /** The value as Tcl prints it. */
  readonly text: string;
  #dict: Map<string, string> | undefined;

  constructor(text: string) {
    this.text = text;
  }

  /** An integer or a double. An integer that a number cannot hold exactly is refused. */
  toNumber(): number {
    const integer = parseInteger(this.text);
    if (integer === undefined) return parseReal(this.text) ?? refuse('a number', this.text);
    const number = Number(integer);
    if (Number.isFinite(number) && BigInt(number) === integer) return number;
    return refuse('a number', this.text, ', which would lose digits; use toBigInt');
  }

  /** An integer of any size. */
  toBigInt(): bigint {
    return parseInteger(this.text) ?? refuse('an integer', this.text);
  }

  /** As a condition of `if`: a number, or true, false, yes, no, on or off, which may be abbreviated. */
  toBoolean(): boolean {
    if (TRUE.test(this.text)) return true;
    if (FALSE.test(this.text)) return false;
    const number = parseReal(this.text) ?? Number(parseInteger(this.text));
    return Number.isNaN(number) ? refuse('a boolean', this.text) : number !== 0;
  }

  /** A byte array, which is text made of the characters U+0000 to U+00FF. */
  toBytes(): Buffer {
    const index = this.text.search(/[\u0100-\uffff]/);
    if (index >= 0) refuse('bytes', this.text, `, whose character at index ${index} is beyond U+00FF`);
    return Buffer.from(this.text, 'latin1');
  }

  /** The elements of a list. */
  toList(): string[] {
    return parseList(this.text);
  }

  /** The entries of a dict. */
  toDict(): Map<string, string> {
    return parseDict(this.text);
  }

  /**
   * The elements of a list, each ready to be converted.
   * @example new TclValue('1 0x10').items().map((item) => item.toNumber()); // [1, 16]
   */
  items(): TclValue[] {
    return this.toList().map((item) => new TclValue(item));
  }

  /**
   * A dict's value for `key`, ready to be converted, or undefined if it has none.
   * @example new TclValue('slack -0.25').get('slack')?.toNumber(); // -0.25
   */
  get(key: string): TclValue | undefined {
    this.#dict ??= this.toDict();
    const text = this.#dict.get(String(key));
    return text === undefined ? undefined : new TclValue(text);
  }

  /** The text. */
  toString(): string {
    return this.text;
  }
}

function parseInteger(text: string): bigint | undefined {
  const [whole = '', sign, digits] = INTEGER.exec(trim(text)) ?? [];
  if (digits === undefined) return undefined;
  if (AMBIGUOUS_OCTAL.test(whole)) {
    refuse('an integer', text, ', which is octal in Tcl 8 and decimal in Tcl 9');
  }
  const size = BigInt(digits.replaceAll('_', ''));
  return sign === '-' ? -size : size;
}

function parseReal(text: string): number | undefined {
  const trimmed = trim(text);
  if (REAL.test(trimmed) && !MISPLACED_UNDERSCORE.test(trimmed)) return Number(trimmed.replaceAll('_', ''));
  if (INFINITY.test(trimmed)) return trimmed.startsWith('-') ? -Infinity : Infinity;
  return NOT_A_NUMBER.test(trimmed) ? Number.NaN : undefined;
}

function refuse(kind: string, text: string, reason = ''): never {
  throw new ChannelError('BAD_DATA', `expected ${kind} but got ${excerpt(text)}${reason}`);
}
