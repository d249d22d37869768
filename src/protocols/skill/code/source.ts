import { ChannelError } from '../../../channel/index.js';

/** Marks where a template's value goes. SKILL source can never hold it. */
export const SLOT = '\0';

/** What matters between strings: a string's start, a comment, an escape, or a line break. */
const SPECIAL = /"|;[^\n\r]*|\/\*|\\(?:\r\n|[\s\S]|$)|[\n\r]/g;
/** What matters inside a string. */
const SPECIAL_IN_STRING = /"|\\(?:\r\n|[\s\S])|\r\n?|[\n\0]/g;
const CONTINUATION = /^\\[\n\r]/;

/** The code on each line of `source`, without comments. A string that spans lines stays on one. */
function codeLines(source: string): string[] {
  const found: string[] = [];
  let line = '';
  let position = 0;
  for (;;) {
    SPECIAL.lastIndex = position;
    const match = SPECIAL.exec(source);
    line += source.slice(position, match?.index);
    if (!match) break;
    const [mark] = match;
    position = SPECIAL.lastIndex;

    if (mark === '"') {
      const string = readString(source, position);
      line += string.literal;
      position = string.end;
    } else if (mark === '/*') {
      const end = source.indexOf('*/', position);
      if (end < 0) throw new ChannelError('BAD_DATA', 'a comment in the code is never closed');
      refuseSlot(source.slice(position, end), 'a comment');
      line += ' ';
      position = end + 2;
    } else if (mark.startsWith(';')) {
      refuseSlot(mark, 'a comment');
    } else if (mark === '\\') {
      throw new ChannelError('BAD_DATA', 'the code ends in a backslash');
    } else if (mark.startsWith('\\')) {
      line += CONTINUATION.test(mark) ? ' ' : refuseSlot(mark, 'an escape');
    } else {
      found.push(line);
      line = '';
    }
  }
  return [...found, line].map(trim).filter((code) => code !== '');
}

/** The string whose opening quote comes just before `start`. */
export function readString(source: string, start: number): { literal: string; end: number } {
  let literal = '"';
  for (let position = start; ; position = SPECIAL_IN_STRING.lastIndex) {
    SPECIAL_IN_STRING.lastIndex = position;
    const match = SPECIAL_IN_STRING.exec(source);
    if (!match) throw new ChannelError('BAD_DATA', 'a string in the code is never closed');
    const mark = refuseSlot(match[0], 'a string');
    literal += source.slice(position, match.index);
    if (mark === '"') return { literal: `${literal}"`, end: SPECIAL_IN_STRING.lastIndex };
    if (!mark.startsWith('\\')) literal += '\\n';
    else if (!CONTINUATION.test(mark)) literal += mark;
  }
}

/** An escaped space ends a name, and must not leave its backslash behind. */
function trim(line: string): string {
  const trimmed = line.trim();
  return trimmed.endsWith('\\') ? line.trimStart() : trimmed;
}

/** In such a place a value's own quotes would turn its text into code. */
function refuseSlot(text: string, place: string): string {
  if (!text.includes(SLOT)) return text;
  throw new ChannelError('BAD_DATA', `a value cannot be put inside ${place}`);
}

/** Returns `source`, or throws unless it is a string without a NUL. */
export function checkSource(source: string): string {
  if (typeof source !== 'string') throw new TypeError(`SKILL code must be a string, not ${typeof source}`);
  if (source.includes(SLOT)) throw new ChannelError('BAD_DATA', 'the code holds a NUL character');
  return source;
}

/** `source` on one line, as a sequence of expressions. */
export function toSequence(source: string): string {
  return codeLines(source).join(' ');
}

/** `source` on one line. Several lines become one expression, with the value of the last. */
export function toExpression(source: string): string {
  const lines = codeLines(source);
  return lines.length > 1 ? `progn(${lines.join(' ')})` : (lines[0] ?? '');
}
