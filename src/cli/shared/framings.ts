// The framings that the command line offers. To add one, add a row.
import * as chanstack from '../../index.js';
import { escaped, flag, integer, needed, type Options, oneOf, text, type Values } from './layer-options.js';

export type AnyFraming = chanstack.Framing<{}, never>;

export interface FramingRecipe {
  readonly options: Options;
  make(values: Values<Options>): AnyFraming;
}

export function framingRecipe<O extends Options>(
  options: O,
  make: (values: Values<O>) => AnyFraming,
): FramingRecipe {
  return { options, make };
}

const maxSize = integer;

export const FRAMINGS: Record<string, FramingRecipe> = {
  lines: framingRecipe(
    { invalid: oneOf('fail', 'replace'), requireTerminator: flag, maxSize },
    chanstack.lines,
  ),
  jsonLines: framingRecipe({ maxSize }, (values) =>
    chanstack.jsonLines({ ...values, parse: compactParser() }),
  ),
  lengthPrefixed: framingRecipe({ length: text, inclusive: flag, maxSize }, (values) =>
    chanstack.lengthPrefixed(values as chanstack.LengthPrefixedOptions),
  ),
  delimited: framingRecipe({ delimiter: needed(escaped), maxSize }, ({ delimiter, maxSize }) =>
    chanstack.delimited(delimiter, { maxSize }),
  ),
  netstring: framingRecipe({ maxSize }, chanstack.netstring),
  contentLength: framingRecipe({ maxSize }, chanstack.contentLength),
};

/** Only a number with many digits, an exponent or a negative zero can change on its way through a double. */
const MAY_CHANGE = /[\d.]{16}|\d[eE]|-0\b/;
const TOKEN = /"[^"\\]*(?:\\.[^"\\]*)*"|[-\d][-+.\deE]*|\s+/g;

/** One JSON value without white space. Its numbers keep their values, where JavaScript would round a 64-bit id. */
export class CompactJson {
  readonly text: string;

  constructor(line: string) {
    const rewritten = JSON.stringify(JSON.parse(line));
    const tokens = rewritten !== line && MAY_CHANGE.test(line) ? line.match(TOKEN) : null;
    const changes = tokens?.some(wouldChange);
    this.text = changes ? line.replace(TOKEN, (token) => token.trim()) : rewritten;
  }
}

function wouldChange(token: string): boolean {
  return /^[-\d]/.test(token) && MAY_CHANGE.test(token) && String(Number(token)) !== token;
}

/** Refuses the indented lines after a lone bracket. One of them, such as an array's last, may be JSON by itself. */
function compactParser(): (line: string) => CompactJson {
  let inValue = false;
  return (line) => {
    inValue = /^[[{]\s*$/.test(line) || (inValue && /^\s/.test(line));
    if (inValue) throw new Error('it is part of a pretty-printed value');
    return new CompactJson(line);
  };
}
