import { isMap, isPlainObject, isUint8Array } from '../../helpers/identity.js';
import { escapeText, quoteElement } from './quote.js';
import { TclValue } from './value.js';

/** Arrays become lists, Maps and plain objects dicts, booleans 1 or 0, and bytes a byte array. */
export type TclArgument =
  | string
  | number
  | bigint
  | boolean
  | Uint8Array
  | TclValue
  | readonly TclArgument[]
  | ReadonlyMap<string, TclArgument>
  | { readonly [key: string]: TclArgument };

/** A script that the `tcl` template leaves unquoted. `code` makes one. */
export class TclCode extends TclValue {}

/** A number that is a double in Tcl even if it is whole. `float` makes one. */
export class TclFloat extends TclValue {
  constructor(readonly value: number) {
    super(Object.is(value, -0) ? '-0.0' : formatNumber(value).replace(/^-?\d+$/, '$&.0'));
  }
}

/**
 * Goes into the `tcl` template as it is: another script, or a result's `reference`. Anywhere else it is text.
 * @example tcl`if {$ready} { ${code(tcl`puts ${message}`)} }`
 */
export function code(script: string): TclCode {
  if (typeof script !== 'string') throw new TypeError(`code takes a string, not ${describe(script)}`);
  return new TclCode(script);
}

/**
 * Stays a double in Tcl: 5 goes as 5.0.
 * @example tcl`expr {${float(5)} / 2}`; // 2.5, where a plain 5 gives 2
 */
export function float(value: number): TclFloat {
  if (typeof value !== 'number') throw new TypeError(`float takes a number, not ${describe(value)}`);
  return new TclFloat(value);
}

/** The text that Tcl's `list` makes of these elements. */
export function formatList(elements: readonly TclArgument[]): string {
  let list = '';
  for (let i = 0; i < elements.length; i++) {
    const element = quoteElement(formatValue(elements[i] as TclArgument), i === 0);
    list = i === 0 ? element : `${list} ${element}`;
  }
  return list;
}

/** The text of the Tcl value that an argument stands for, not quoted. */
function formatValue(argument: TclArgument): string {
  if (typeof argument === 'string') return argument;
  if (typeof argument === 'number') return formatNumber(argument);
  if (typeof argument === 'bigint') return String(argument);
  if (typeof argument === 'boolean') return argument ? '1' : '0';
  if (argument instanceof TclValue) return argument.text;
  if (Array.isArray(argument)) return formatList(argument);
  if (isUint8Array(argument)) {
    return Buffer.from(argument.buffer, argument.byteOffset, argument.length).toString('latin1');
  }
  if (isMap(argument)) return formatList([...argument].flat());
  if (isPlainObject(argument)) return formatList(Object.entries(argument).flat());
  throw new TypeError(`Tcl has no value for ${describe(argument)}`);
}

/** An argument as one word of a script, in any position. It is safe to send as UTF-8. */
export function formatWord(argument: TclArgument): string {
  const text = formatValue(argument);
  return /\p{Surrogate}/u.test(text) ? escapeText(text) : quoteElement(text, true);
}

/**
 * A script in which each `${value}` stays text: as a word, as part of one, or inside double quotes.
 * Backslashes in the template are Tcl's, not JavaScript's.
 * @example tcl`read_verilog ${folder}/top.v`
 */
export function tcl(template: TemplateStringsArray, ...values: TclArgument[]): string {
  // A template has no other way to hold a backtick or `${` than to escape it.
  const literals = template.raw.map((literal) => literal.replace(/(\\\\)|\\(`|\$\{)/g, '$1$2'));
  // `[]` is empty in every position, whereas `{}` and `""` are only as whole words.
  const quoted = values.map((value) =>
    value instanceof TclCode ? value.text : escapeText(formatValue(value)) || '[]',
  );
  return String.raw({ raw: literals }, ...quoted);
}

/** `-name value` words, to spread into a call. True is a bare flag; false and undefined leave it out. */
export function flags(options: Readonly<Record<string, TclArgument | undefined>>): TclArgument[] {
  return Object.entries(options).flatMap(([name, value]) => {
    if (value === false || value === undefined) return [];
    const flag = name.startsWith('-') ? name : `-${name}`;
    return value === true ? [flag] : [flag, value];
  });
}

function formatNumber(number: number): string {
  if (number === Infinity) return 'Inf';
  if (number === -Infinity) return '-Inf';
  const text = String(number);
  // JavaScript pads a large integer with zeros, which Tcl would take for its digits.
  return Math.abs(number) > Number.MAX_SAFE_INTEGER && !text.includes('e') ? String(BigInt(number)) : text;
}

function describe(value: unknown): string {
  return value === null || value === undefined
    ? String(value)
    : `this ${value.constructor?.name ?? 'object'}`;
}
