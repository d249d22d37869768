import { isUtf8 } from 'node:buffer';
import { ChannelError } from '../../../channel/index.js';
import { excerpt } from '../../../helpers/errors.js';
import { nameOf } from '../code/names.js';
import { ESCAPES, MAX_DEPTH, SkillFloat, SkillKey, SkillSymbol } from '../code/values.js';

/** What skillbridge's script calls a value that it keeps in a variable. */
export type RemoteKind = 'Remote' | 'Table' | 'Vector';

/** What a parser needs from the client whose answer it reads. */
export interface AnswerContext {
  readonly keepFloats: boolean;
  remote(kind: RemoteKind, name: string): unknown;
  warn(text: string): void;
}

const NUMBER = /^[-+]?(?:\d+(?:\.\d*)?|\.\d+)(?:e[-+]?\d+)?$/i;
const INTEGER = /^[-+]?\d+$/;
const NOT_FINITE = /^[-+]?(?:inf|infinity|nan)$/i;
const KEY = /^\?[A-Za-z_][\w?]*$/;
const MAX_DIGITS = 4096;
/** A list takes some 60 bytes of memory, however short its text is. */
const MAX_LISTS = 8_000_000;
const PIECES_PER_JOIN = 4096;
const QUOTE_OR_BACKSLASH = /["\\]/g;
const OCTAL = /\\([0-3][0-7]{2}|[0-7]{1,2})/y;
const UNESCAPED = new Map(Array.from(ESCAPES, ([character, letter]) => [letter, character]));

/** Joins pieces in batches. `+=` and `replace` keep tens of bytes for each piece until the end. */
class TextBuilder {
  #text = '';
  #pieces: string[] = [];

  add(piece: string): void {
    if (this.#pieces.push(piece) < PIECES_PER_JOIN) return;
    this.#text = this.toString();
    this.#pieces = [];
  }

  toString(): string {
    return this.#text + this.#pieces.join('');
  }
}

/** SKILL's strings are bytes. Each run outside ASCII is taken as UTF-8 if it is that, and otherwise as Latin-1. */
export function textOf(bytes: Buffer): string {
  if (isUtf8(bytes)) return bytes.toString();
  const text = new TextBuilder();
  for (const [run] of bytes.toString('latin1').matchAll(/[\x80-\xff]+|[^\x80-\xff]+/g)) {
    const raw = run.length > 1 && run >= '\x80' && Buffer.from(run, 'latin1');
    text.add(raw && isUtf8(raw) ? raw.toString() : run);
  }
  return text.toString();
}

/** A position in an answer, and the tokens that both forms of answer share. */
export class Scanner {
  position = 0;
  #depth = 0;
  #lists = 0;

  constructor(readonly text: string) {}

  /** Passes over spaces, and returns the next character; '' at the end. */
  peek(): string {
    while (this.text[this.position] === ' ') this.position++;
    return this.text.charAt(this.position);
  }

  accept(token: string): boolean {
    this.peek();
    if (!this.text.startsWith(token, this.position)) return false;
    this.position += token.length;
    return true;
  }

  expect(token: string): void {
    if (!this.accept(token)) this.fail(token);
  }

  expectEnd(): void {
    if (this.peek() !== '') this.fail('the end');
  }

  /** Takes the text before the next match of a global pattern, or all that is left. */
  until(pattern: RegExp): string {
    const start = this.position;
    pattern.lastIndex = start;
    this.position = pattern.exec(this.text)?.index ?? this.text.length;
    return this.text.slice(start, this.position);
  }

  nested<T>(read: () => T): T {
    if (++this.#depth > MAX_DEPTH) {
      throw new ChannelError('TOO_LARGE', `the answer is nested more than ${MAX_DEPTH} deep`);
    }
    if (++this.#lists > MAX_LISTS)
      throw new ChannelError('TOO_LARGE', `the answer has over ${MAX_LISTS} lists`);
    const value = read();
    this.#depth--;
    return value;
  }

  /** A double-quoted string, as SKILL prints it. */
  string(): string {
    this.expect('"');
    const value = new TextBuilder();
    for (;;) {
      value.add(this.until(QUOTE_OR_BACKSLASH));
      if (this.accept('"')) return value.toString();
      value.add(this.#octalRun() || this.#escape());
    }
  }

  fail(expected: string, position = this.position): never {
    const rest = this.text.slice(position);
    const found = rest === '' ? 'the end' : excerpt(rest);
    throw new ChannelError(
      'BAD_DATA',
      `expected ${expected} at offset ${position} of the answer, found ${found}`,
    );
  }

  #escape(): string {
    const letter = this.text[this.position + 1] ?? this.fail('a closing quote', this.text.length);
    this.position += 2;
    return UNESCAPED.get(letter) ?? letter;
  }

  #octalRun(): string {
    const values: number[] = [];
    OCTAL.lastIndex = this.position;
    for (let match = OCTAL.exec(this.text); match; match = OCTAL.exec(this.text)) {
      values.push(Number.parseInt(match[1] as string, 8));
      this.position = OCTAL.lastIndex;
    }
    return values.length === 0 ? '' : textOf(Buffer.from(values));
  }
}

/** The number that `word` spells, if it spells one. */
export function numberOf(word: string, keepFloats: boolean): number | bigint | SkillFloat | undefined {
  if (INTEGER.test(word)) {
    const value = Number(word);
    if (Number.isSafeInteger(value)) return value;
    if (word.length <= MAX_DIGITS) return BigInt(word);
    throw new ChannelError('TOO_LARGE', `an integer in the answer has more than ${MAX_DIGITS} digits`);
  }
  if (NUMBER.test(word)) {
    const value = Number(word);
    return keepFloats && Number.isInteger(value) ? new SkillFloat(value) : value;
  }
  return NOT_FINITE.test(word) ? Number(word.replace(/inf.*/i, 'Infinity')) : undefined;
}

/** To SKILL, a key is a symbol whose name starts with a question mark. */
export function symbolOf(printed: string): SkillSymbol | SkillKey {
  const name = nameOf(printed);
  return KEY.test(name) ? new SkillKey(name.slice(1)) : new SkillSymbol(name);
}
