import { ChannelError, type FrameInput, type Framing, type FramingOptions } from '../../channel/index.js';
import { checkMaxSize, warnOfUnknown } from '../../helpers/options.js';
import { exclusive } from '../../transforms/support/exclusive.js';
import { BACKSLASH, CLOSE_BRACE, isSpace, OPEN_BRACE, parseList } from '../tcl/parse.js';
import { escapeWideText, quoteElement } from '../tcl/quote.js';
import { decodeTclUtf8 } from '../tcl/utf8.js';

/** The options of {@link commFraming}. */
export interface CommFramingOptions extends FramingOptions {
  /** The peer's Tcl, which decides how a character beyond U+FFFF is written; 8 by default. */
  tclVersion?: 8 | 9 | undefined;
}

/** Room for a message's braces and the whitespace before it. */
const MAX_OVERHEAD = 64 * 1024;
const SURROGATE = /[\ud800-\udfff]/;

/**
 * The messages that follow comm's hello, each as its list of words. Braces delimit them, not lines.
 *
 *     {send 1 {{set x 1}}}⏎   is   ['send', '1', '{set x 1}']
 */
export function commFraming(options: CommFramingOptions = {}): Framing<string[]> {
  warnOfUnknown('commFraming', options, ['maxSize', 'tclVersion'] satisfies (keyof CommFramingOptions)[]);
  const tclVersion = checkTclVersion(options.tclVersion) ?? 8;
  const maxSize = checkMaxSize(options.maxSize);
  /** Where the scan of an unfinished message stands. */
  let scan = { start: 0, next: 0, depth: 0 };

  function read(input: FrameInput): string[] | undefined {
    let start = 0;
    let next = 0;
    let depth = 0;
    if (input.seen > 0) ({ start, next, depth } = scan);
    const { length } = input;
    if (depth === 0) {
      start = skipSpace(input, start);
      if (start < length) checkOpening(input, start);
      next = start;
    }
    const end = Math.min(length, start + maxSize + 2);
    while (next < end) {
      const byte = input.at(next++);
      if (byte === BACKSLASH) next++;
      else if (byte === OPEN_BRACE) depth++;
      else if (byte === CLOSE_BRACE && --depth === 0) return takeMessage(input, start, next);
    }
    if (next - start >= maxSize + 2) {
      throw new ChannelError('TOO_LARGE', `a message is over the limit of ${maxSize} bytes`);
    }
    scan = { start, next, depth };
    return undefined;
  }

  return {
    kind: 'framing',
    name: 'comm',
    maxSize: maxSize + MAX_OVERHEAD,
    ...exclusive(),
    read,
    drain,
    write: (words) => formatMessage(words, tclVersion),
  };
}

function skipSpace(input: FrameInput, from: number): number {
  let index = from;
  while (index < input.length && isSpace(input.at(index))) index++;
  return index;
}

function checkOpening(input: FrameInput, index: number): void {
  if (input.at(index) === OPEN_BRACE) return;
  const length = Math.min(input.length - index, 20);
  const found = String.fromCharCode(...Array.from({ length }, (_, i) => input.at(index + i) as number));
  throw new ChannelError('BAD_DATA', `a message must start with a brace, not ${JSON.stringify(found)}`);
}

function takeMessage(input: FrameInput, start: number, end: number): string[] {
  input.skip(start + 1);
  const words = parseList(decodeTclUtf8(input.take(end - start - 2)));
  input.skip(1);
  if (words.length === 0) throw new ChannelError('BAD_DATA', 'a message has no words');
  return words;
}

/** The last message leaves its newline behind. */
function drain(input: FrameInput): undefined {
  if (skipSpace(input, 0) === input.length) input.skip(input.length);
}

export function checkTclVersion(version: 8 | 9 | undefined): 8 | 9 | undefined {
  if (version === undefined || version === 8 || version === 9) return version;
  throw new RangeError(`tclVersion must be 8 or 9, not ${JSON.stringify(version)}`);
}

/**
 * Words with surrogates are written in escapes, which the peer's list parser undoes. Tcl 8.6 corrupts a
 * four-byte character that its buffer or the network happens to cut, and UTF-8 cannot carry half a pair.
 */
export function formatMessage(words: readonly string[], tclVersion: 8 | 9): string {
  if (!Array.isArray(words) || words.length === 0 || words.some((word) => typeof word !== 'string')) {
    throw new ChannelError('BAD_DATA', 'a message must be an array of one or more strings');
  }
  const quoted = words.map((word, index) =>
    SURROGATE.test(word) ? escapeWideText(word, tclVersion) : quoteElement(word, index === 0),
  );
  return `{${quoted.join(' ')}}\n`;
}
