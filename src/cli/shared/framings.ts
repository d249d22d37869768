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

/** One JSON value without white space, and otherwise as it was spelt. JavaScript would change numbers and keys. */
export class CompactJson {
  text = '';

  constructor(line: string) {
    JSON.parse(line);
    let start = 0;
    let inString = false;
    for (let at = 0; at < line.length; at++) {
      if (line[at] === '\\') at++;
      else if (line[at] === '"') inString = !inString;
      else if (!inString && line.charCodeAt(at) <= 0x20) {
        this.text += line.slice(start, at);
        start = at + 1;
      }
    }
    this.text += line.slice(start);
  }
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
