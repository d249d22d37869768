// The options of a layer on the command line, as in `base64:76:url`. A type turns a word into a value, and
// the library checks the range.
import { readFileSync } from 'node:fs';
import { messageOf } from '../../helpers/errors.js';

export interface Option<T> {
  /** What a word must be, for the error message. */
  readonly wanted: string;
  /** Undefined if the word is no value of this type. */
  parse(word: string): T | undefined;
  /** The value when the option's name stands alone. */
  readonly alone?: T;
  readonly needed?: true;
}

/** In the order in which they may be given without their names. */
export type Options = Record<string, Option<unknown>>;

export type Values<O extends Options> = {
  [Name in keyof O]: O[Name] extends Option<infer T>
    ? O[Name] extends { needed: true }
      ? T
      : T | undefined
    : never;
};

export const text: Option<string> = { wanted: 'a word', parse: (word) => word };

export const integer: Option<number> = {
  wanted: 'a whole number',
  parse: (word) => (/^-?\d+$/.test(word) ? Number(word) : undefined),
};

export const flag: Option<boolean> = {
  wanted: 'true or false',
  parse: (word) =>
    /^(true|yes|on|1)$/i.test(word) ? true : /^(false|no|off|0)$/i.test(word) ? false : undefined,
  alone: true,
};

/** A time of day has colons, which separate options. */
export const date: Option<Date> = {
  wanted: 'seconds since 1970',
  parse: (word) => (/^\d+$/.test(word) ? new Date(Number(word) * 1000) : undefined),
};

const ESCAPES: Record<string, string> = { 0: '\0', n: '\n', r: '\r', t: '\t', '\\': '\\' };

/** Bytes, with escapes for those that a shell or the list of layers cannot carry. */
export const escaped: Option<Buffer> = {
  wanted: String.raw`text with the escapes \0, \n, \r, \t, \\ and \xHH`,
  parse(word) {
    const parts = word.split(/\\(x[\da-fA-F]{2}|[0nrt\\])/);
    if (parts.some((part, index) => index % 2 === 0 && part.includes('\\'))) return undefined;
    const bytesOf = (part: string, index: number): Buffer =>
      index % 2 === 1 && part.length > 1
        ? Buffer.from(part.slice(1), 'hex')
        : Buffer.from(index % 2 === 1 ? (ESCAPES[part] as string) : part);
    return Buffer.concat(parts.map(bytesOf));
  },
};

export const fileContents: Option<Buffer> = { wanted: 'a path', parse: (word) => readFileSync(word) };

export function oneOf<const Word extends string>(...words: Word[]): Option<Word> {
  return { wanted: `one of ${words.join(', ')}`, parse: (word) => words.find((known) => known === word) };
}

export function needed<T>(option: Option<T>): Option<T> & { needed: true } {
  return { ...option, needed: true };
}

function parseOptions(words: readonly string[], options: Options): Values<Options> {
  const names = Object.keys(options);
  const optionOf = (name = ''): Option<unknown> | undefined =>
    names.includes(name) ? options[name] : undefined;
  const values: Record<string, unknown> = {};
  for (const [index, word] of words.entries()) {
    const alone = optionOf(word)?.alone;
    if (alone !== undefined) {
      values[word] = alone;
      continue;
    }
    const [, name = names[index], given = word] = /^(\w+)=(.*)$/s.exec(word) ?? [];
    const option = optionOf(name);
    if (!name || !option) throw new Error(`unknown option '${word}'; it takes ${names.join(', ') || 'none'}`);
    values[name] = option.parse(given);
    if (values[name] === undefined)
      throw new Error(`${name} must be ${option.wanted}, not ${given || 'empty'}`);
  }
  const missing = names.find((name) => options[name]?.needed && !(name in values));
  if (missing) throw new Error(`the option ${missing} is needed`);
  return values as Values<Options>;
}

/** Makes what an item such as `gzip:9` names. */
export function parseItem<R extends { readonly options: Options }, T>(
  item: string,
  recipes: Record<string, R>,
  unknown: (name: string, known: string) => string,
  make: (recipe: R, values: Values<Options>, name: string) => T,
): T {
  const [name = '', ...words] = item.trim().split(':');
  const found = Object.hasOwn(recipes, name) ? recipes[name] : undefined;
  if (!found) throw new Error(unknown(name, Object.keys(recipes).join(', ')));
  try {
    return make(found, parseOptions(words, found.options), name);
  } catch (error) {
    throw new Error(`${name}: ${messageOf(error)}`);
  }
}

/** Each name with its options, one on a line of the help. */
export function formatRecipes(recipes: Record<string, { readonly options: Options }>): string {
  return Object.entries(recipes)
    .map(([name, { options }]) => `  ${name}${formatOptions(options)}`)
    .join('\n');
}

/** As the help shows them: `:every[:separator]`. */
function formatOptions(options: Options): string {
  return Object.entries(options)
    .map(([name, option]) => (option.needed ? `:${name}` : `[:${name}]`))
    .join('');
}

/** The message of a layer's error, with the layer that it recommends spelt as on the command line. */
export function inCommandTerms(error: unknown): string {
  const spelt = (call: string): string =>
    call
      .replace(/\('|\(\{ read: '/, ':')
      .replace(/, \{ (\w+):/, ':$1=')
      .replace(/[' ()}]/g, '');
  return messageOf(error)
    .replace(/read (?:it|them) through (\w+\(.*?\))/, (_, call) => `put ${spelt(call)} before this layer`)
    .replace(
      /push encoding\(\) to read other text/,
      'put its encoding first, as in --decode encoding:windows-1252',
    );
}
