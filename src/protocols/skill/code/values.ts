import { ChannelError } from '../../../channel/index.js';
import { isPlainObject } from '../../../helpers/identity.js';
import { isPlainName, nameOf, spellName } from './names.js';

/** The deepest nesting of lists and property lists, either way. */
export const MAX_DEPTH = 200;

/** What can be sent. Arrays become lists, plain objects property lists, and null and false nil. */
export type SkillArgument =
  | null
  | boolean
  | number
  | bigint
  | string
  | SkillTerm
  | readonly SkillArgument[]
  | { readonly [name: string]: SkillArgument | undefined };

/** Something that JavaScript has no value for, and that knows its own SKILL text. */
export abstract class SkillTerm {
  /** The code that stands for it in a question. */
  abstract toSkill(): string;
}

/** SKILL's `'name`. `symbol` makes one. */
export class SkillSymbol extends SkillTerm {
  constructor(readonly name: string) {
    super();
  }

  toSkill(): string {
    // An answer may hold a symbol of any name, and that must be able to go back.
    return isPlainName(this.name) ? `'${this.name}` : `stringToSymbol(${encodeString(this.name)})`;
  }
}

/** SKILL's `?name`. `key` makes one. */
export class SkillKey extends SkillTerm {
  constructor(readonly name: string) {
    super();
  }

  toSkill(): string {
    return `?${spellName(this.name)}`;
  }
}

/** A number that is a float in SKILL even if it is whole. `float` makes one. */
export class SkillFloat extends SkillTerm {
  constructor(readonly value: number) {
    super();
  }

  override valueOf(): number {
    return this.value;
  }

  toSkill(): string {
    return encodeFloat(this.value);
  }
}

class Keywords extends SkillTerm {
  constructor(readonly values: Readonly<Record<string, unknown>>) {
    super();
  }

  toSkill(): string {
    return encodePairs('?', this.values, 0);
  }
}

/** The symbol `'name`. */
export function symbol(name: string): SkillSymbol {
  return new SkillSymbol(nameOf(spellName(name)));
}

/** The key `?name`. */
export function key(name: string): SkillKey {
  spellName(name);
  return new SkillKey(name);
}

/** A number that is sent as a float even if it is whole: `float(3)` is `3.0`. */
export function float(value: number): SkillFloat {
  return new SkillFloat(value);
}

/** `?name value` for each property, in place of one argument or list item. */
export function keywords(values: Readonly<Record<string, SkillArgument | undefined>>): SkillTerm {
  return new Keywords(values);
}

/** `name(1 2 ?key 3)`, spaced as skillbridge spaces it. */
export function encodeCall(
  name: string,
  args: readonly unknown[],
  named?: Readonly<Record<string, unknown>>,
): string {
  if (!Array.isArray(args)) throw new TypeError(`the arguments of ${name} must be given as an array`);
  const last = args.at(-1);
  if (!named && last instanceof Keywords) return encodeCall(name, args.slice(0, -1), last.values);
  return `${spellName(name)}(${encodeItems(args, 0)} ${named ? encodePairs('?', named, 0) : ''})`;
}

/** SKILL code whose value is `value`. */
export function encode(value: unknown, depth = 0): string {
  if (typeof value === 'string') return encodeString(value);
  if (typeof value === 'number') return Number.isSafeInteger(value) ? String(value) : encodeFloat(value);
  if (typeof value === 'bigint') return String(value);
  if (value === true) return 't';
  if (value === false || value === null) return 'nil';
  if (value instanceof SkillTerm) return value.toSkill();
  if (depth >= MAX_DEPTH) {
    throw new ChannelError('TOO_LARGE', `a value holds itself, or is nested more than ${MAX_DEPTH} deep`);
  }
  if (Array.isArray(value)) return `(list ${encodeItems(value, depth + 1)})`;
  return `list(nil ${encodePairs("'", value, depth + 1)})`;
}

function encodeItems(items: readonly unknown[], depth: number): string {
  // Unlike map, Array.from does not pass over holes.
  return Array.from(items, (item) => encode(item, depth)).join(' ');
}

function encodePairs(mark: string, pairs: unknown, depth: number): string {
  return propertiesOf(pairs)
    .map(([name, value]) => `${mark}${name} ${encode(value, depth)}`)
    .join(' ');
}

/** The properties of a plain object, with their names spelled as code, and without those that are undefined. */
export function propertiesOf(object: unknown): [string, unknown][] {
  if (!isPlainObject(object)) {
    throw new ChannelError(
      'BAD_DATA',
      `SKILL has no value for ${object?.constructor?.name ?? String(object)}`,
    );
  }
  return Object.entries(object)
    .filter(([, value]) => value !== undefined)
    .map(([name, value]) => [spellName(name), value]);
}

function encodeFloat(value: number): string {
  if (!Number.isFinite(value)) throw new ChannelError('BAD_DATA', `SKILL cannot read the number ${value}`);
  if (value === 0) return Object.is(value, -0) ? '-0.0' : '0.0';
  const size = Math.abs(value);
  if (size < 1e-4 || size >= 1e16) return value.toExponential().replace(/e([+-])(\d)$/, 'e$10$2');
  return Number.isInteger(value) ? `${value}.0` : String(value);
}

/** The letter after the backslash, by the character that it stands for. */
export const ESCAPES: ReadonlyMap<string, string> = new Map([
  ['\b', 'b'],
  ['\t', 't'],
  ['\n', 'n'],
  ['\f', 'f'],
  ['\r', 'r'],
  ['"', '"'],
  ['\\', '\\'],
]);

function encodeString(text: string): string {
  return `"${text.replace(/["\\]|[^ -~]/gu, escapeCharacter)}"`;
}

/** SKILL has no \u escape. Octal bytes of UTF-8 arrive unchanged whatever the server's locale. */
function escapeCharacter(character: string): string {
  const letter = ESCAPES.get(character);
  if (letter) return `\\${letter}`;
  if (/[\0\p{Surrogate}]/u.test(character)) {
    throw new ChannelError('BAD_DATA', `a SKILL string cannot hold ${JSON.stringify(character)}`);
  }
  return Array.from(Buffer.from(character), (byte) => `\\${byte.toString(8).padStart(3, '0')}`).join('');
}
