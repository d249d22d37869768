// The layers that the command line offers. To add one, add a row.
import * as chanstack from '../../index.js';
import { FRAMINGS, type FramingRecipe } from './framings.js';
import {
  date,
  fileContents,
  flag,
  formatRecipes,
  integer,
  needed,
  type Options,
  oneOf,
  parseItem,
  text,
  type Values,
} from './layer-options.js';
import { checkedLines, payloadLayer } from './message-layers.js';

/**
 * What a layer makes of data. A `compressed` stream ends by itself, is never empty and is not for a terminal.
 * `printable` output is, whatever went in. A `chunked` stream ends by itself too. `framed` output is held until a
 * message is full.
 */
type Form = 'compressed' | 'printable' | 'chunked' | 'framed';

export interface ParsedLayer {
  readonly name: string;
  readonly values: Values<Options>;
  readonly transform: chanstack.Transform;
  readonly form: Form | undefined;
}

interface Recipe {
  readonly options: Options;
  readonly form: Form | undefined;
  make(values: Values<Options>): chanstack.Transform;
}

function recipe<O extends Options>(
  options: O,
  make: (values: Values<O>) => chanstack.Transform,
  form?: Form,
): Recipe {
  return { options, form, make };
}

/** The layers that do nothing to output. */
export const ONLY_FOR_INPUT: readonly string[] = ['limit', 'idleTimeout', 'lines', 'jsonLines'];

const members = oneOf('all', 'one');
const DEFLATE_OPTIONS = { level: integer, dictionary: fileContents, endsAtFlush: flag };

const RECIPES: Record<string, Recipe> = {
  base64: recipe({ wrap: integer, url: flag }, chanstack.base64, 'printable'),
  hex: recipe({}, () => chanstack.hex(), 'printable'),
  gzip: recipe(
    { level: integer, members, threads: integer, name: text, mtime: date },
    ({ name, mtime, ...rest }) => chanstack.gzip({ ...rest, padded: true, header: { name, mtime } }),
    'compressed',
  ),
  deflate: recipe(DEFLATE_OPTIONS, chanstack.deflate, 'compressed'),
  deflateRaw: recipe(DEFLATE_OPTIONS, chanstack.deflateRaw, 'compressed'),
  brotli: recipe({ quality: integer }, chanstack.brotli, 'compressed'),
  zstd: recipe({ level: integer, members }, chanstack.zstd, 'compressed'),
  encoding: recipe(
    { label: needed(text), bom: flag, marks: oneOf('first', 'all') },
    ({ label, ...options }) => chanstack.encoding(label, options),
  ),
  newlines: recipe({ style: oneOf('crlf', 'cr', 'lf', 'any') }, ({ style }) =>
    chanstack.newlines({ read: style, write: style === 'any' ? 'lf' : style }),
  ),
  rot: recipe({ key: needed(integer) }, ({ key }) => chanstack.rot(key)),
  spacer: recipe({ every: needed(integer), separator: text }, ({ every, separator }) =>
    chanstack.spacer(every, separator),
  ),
  limit: recipe({ bytes: needed(integer), exact: flag }, ({ bytes, exact }) =>
    chanstack.limit(bytes, { exact }),
  ),
  throttle: recipe({ bytesPerSecond: needed(integer) }, (values) =>
    chanstack.throttle(values.bytesPerSecond),
  ),
  checksum: recipe({ algorithm: needed(text) }, ({ algorithm }) =>
    chanstack.checksum(algorithm, { exact: true }),
  ),
  idleTimeout: recipe({ ms: needed(integer) }, ({ ms }) => chanstack.idleTimeout(ms)),
  chunked: recipe({}, () => chanstack.chunked(), 'chunked'),
  ...Object.fromEntries(Object.entries(FRAMINGS).map(([name, each]) => [name, framingAsLayer(each, name)])),
};

function framingAsLayer({ options, make }: FramingRecipe, name: string): Recipe {
  if (name === 'lines') {
    return recipe({ ...options, skip: flag, strict: flag }, ({ skip, strict = true, ...values }) =>
      checkedLines(make({ ...values, strict }), skip),
    );
  }
  if (name === 'jsonLines')
    return recipe({ ...options, skip: flag }, ({ skip, ...values }) => checkedLines(make(values), skip));
  const more = { lines: flag, size: integer };
  return recipe(
    { ...options, ...more },
    ({ lines, size, ...values }) =>
      payloadLayer(make(values) as chanstack.Framing<Buffer, chanstack.Bytes>, lines, size),
    'framed',
  );
}

export const LAYER_FORMS: string = formatRecipes(RECIPES);

/** Reads a list such as `gzip:9,base64:wrap=76:url`. `defaults` has options by the name of their layer. */
export function parseLayers(list: string, defaults: Record<string, Values<Options>> = {}): ParsedLayer[] {
  const unknown = (name: string, known: string): string => `unknown layer '${name}'; the layers are ${known}`;
  return list.split(',').map((item) =>
    parseItem(item, RECIPES, unknown, ({ make, form }, values, name) => ({
      name,
      values,
      transform: make({ ...defaults[name], ...values }),
      form,
    })),
  );
}
