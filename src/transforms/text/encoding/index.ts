import type { Transform } from '../../../channel/index.js';
import { EMPTY } from '../../../helpers/bytes.js';
import { warnOfUnknown } from '../../../helpers/options.js';
import { codec } from '../codec.js';
import { charsetOf, keyOf } from './labels.js';
import { MARKS, TextReader, TextWriter } from './text.js';

/** The options of `encoding`. */
export interface EncodingOptions {
  /** Whether to write a byte-order mark. By default only 'utf-16', which names no order, has one. */
  bom?: boolean | undefined;
  /** Which byte-order marks to drop; the 'first' by default. Files that were joined, as a followed log's are, want 'all'. */
  marks?: 'first' | 'all' | undefined;
}

/**
 * Text in another encoding below, UTF-8 above. A byte-order mark is honoured and dropped.
 * `label` is one of the WHATWG Encoding Standard's, such as 'windows-1252', or the name of a code page in iconv-lite.
 *
 * @example
 * await file.push(encoding('windows-1252'));
 */
export function encoding(label: string, options: EncodingOptions = {}): Transform {
  warnOfUnknown('encoding', options, ['bom', 'marks'] satisfies (keyof EncodingOptions)[]);
  const { marks = 'first' } = options;
  if (marks !== 'first' && marks !== 'all')
    throw new RangeError(`marks must be 'first' or 'all', not ${String(marks)}`);
  const charset = charsetOf(String(label));
  if (!charset) throw new RangeError(`the encoding ${JSON.stringify(label)} is not supported`);
  const mark = (options.bom ?? keyOf(String(label)) === 'utf16') ? MARKS.get(charset) : EMPTY;
  if (!mark) throw new RangeError(`${label} has no byte-order mark`);
  const layer = codec<TextReader>(
    'encoding',
    (beforeClear, atStart) => beforeClear?.next(atStart === true) ?? new TextReader(charset, marks === 'all'),
    () => new TextWriter(charset, mark),
  );
  // The meaning of its bytes depends on all that came before them.
  return charset.fresh ? { ...layer, seekable: false } : layer;
}
