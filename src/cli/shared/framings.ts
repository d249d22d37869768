// The framings that the command line offers. To add one, add a row.
import * as chanstack from '../../index.js';
import { CompactJson } from './json.js';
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
    chanstack.jsonLines({ ...values, parse: (line) => new CompactJson(line) }),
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
