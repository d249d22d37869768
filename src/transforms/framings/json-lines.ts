import {
  ChannelError,
  type FrameInput,
  type Framing,
  type FramingOptions,
  locate,
  type ParserInput,
  type Step,
} from '../../channel/index.js';
import { kindOf } from '../../helpers/bytes.js';
import { messageOf } from '../../helpers/errors.js';
import { checkMaxSize, warnOfUnknown } from '../../helpers/options.js';
import { BYTE_ORDER_MARKS } from '../text/detect.js';
import { adviceOn, lines, takeLine } from './lines.js';

/** The options of {@link jsonLines}. */
export interface JsonLinesOptions<T = {}> extends FramingOptions {
  /** In place of `JSON.parse`, as to keep large numbers. If it throws, the line is `BAD_DATA`. */
  parse?: ((line: string) => T) | undefined;
  /** In place of `JSON.stringify`. It must return one line, without the line end. */
  stringify?: ((message: T) => string) | undefined;
}

const LF = 0x0a;
const CR = 0x0d;
const BLANKS = [0x20, 0x09, CR, LF];
const MARK = BYTE_ORDER_MARKS['utf-8'];
const NO_NULL = 'a message cannot be null, which would look like the end of input';

/**
 * One JSON value on each line. Blank lines are passed over, and so is a byte-order mark at the start of any line.
 *
 * @example
 * const events = await channel.push(jsonLines<{ level: string }>());
 * await events.forEach((event) => console.log(event.level));
 */
export function jsonLines<T extends {} = {}>(options: JsonLinesOptions<T> = {}): Framing<T> {
  warnOfUnknown('jsonLines', options, ['maxSize', 'parse', 'stringify'] satisfies (keyof JsonLinesOptions)[]);
  const maxSize = checkMaxSize(options.maxSize);
  const { parse = JSON.parse, stringify } = options;
  for (const [name, value] of Object.entries({ parse, stringify })) {
    if (value !== undefined && typeof value !== 'function')
      throw new TypeError(`${name} must be a function, not ${kindOf(value)}`);
  }

  function next(input: FrameInput, endsInLf: boolean): T | undefined {
    for (;;) {
      const { offset } = input;
      const line = takeLine(input, maxSize);
      if (line === undefined) return undefined;
      const first = line.charCodeAt(0);
      if (first > 0x20 && first !== 0xfeff) return parseLine(line, offset, endsInLf);
      if (/[^ \t\r\ufeff]/.test(line)) return parseLine(line.replace(/^\ufeff+/, ''), offset, endsInLf);
      input.discard();
    }
  }

  function parseLine(line: string, offset: number, endsInLf: boolean): T {
    let value: T | null | undefined;
    try {
      value = parse(line);
    } catch (cause) {
      const problem = `a line is not JSON: ${whyNotJson(line, offset, endsInLf, cause)}`;
      throw locate(new ChannelError('BAD_DATA', problem, { cause }), offset);
    }
    if (value !== null && value !== undefined) return value;
    throw locate(new ChannelError('BAD_DATA', `${NO_NULL}; give a parse that wraps each value`), offset);
  }

  return {
    kind: 'framing',
    name: 'jsonLines',
    maxSize: lines({ maxSize }).maxSize,
    read: (input) => next(input, true),
    drain: (input) => next(input, false),
    *skip(input): Step<void> {
      if (input.offset === 0 && (yield* isAtMark(input))) yield* input.skip(MARK.length);
      // A blank line that is too long fails as a message does, and so is skipped as one.
      for (let size = 0; size <= maxSize; ) {
        const byte = (yield* input.peek(1))[0] as number;
        const isBlank = BLANKS.includes(byte);
        if (!isBlank && !(yield* isAtMark(input))) break;
        const length = isBlank ? 1 : MARK.length;
        yield* input.skip(length);
        size = byte === LF ? 0 : size + length;
        if (byte === CR && (yield* input.peek(1))[0] === LF) size--;
      }
      yield* input.skipUntil('\n');
    },
    write: (message) => `${stringify ? checkOneLine(serialize(message, stringify)) : toJson(message)}\n`,
  };
}

/** Looks at one byte more each time, so as not to wait for any beyond the line's end. */
function* isAtMark(input: ParserInput): Step<boolean> {
  for (const [index, byte] of MARK.entries())
    if ((yield* input.peek(index + 1))[index] !== byte) return false;
  return true;
}

function whyNotJson(line: string, offset: number, endsInLf: boolean, cause: unknown): string {
  const advice = adviceOn(Buffer.from(line), offset, endsInLf);
  if (advice) return advice;
  if (/[}\]]\ufeff/.test(line))
    return 'a byte-order mark follows a value; put a line end between joined files';
  // The engine quotes the line, which may hold what a terminal would obey.
  const problem = messageOf(cause).replace(/\p{Cc}/gu, escaped);
  // A pretty-printer breaks a value after a bracket or a comma.
  const goesOn = endsInLf && /^\s*[[{]/.test(line) && '[{,'.includes(line.trimEnd().slice(-1));
  return goesOn ? `a value goes on over several lines; put each on one, as jq -c does (${problem})` : problem;
}

function escaped(character: string): string {
  return `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`;
}

function serialize<T>(message: T, stringify: (message: T) => string): string {
  let line: unknown;
  try {
    line = stringify(message);
  } catch (cause) {
    throw new ChannelError('BAD_DATA', `JSON cannot carry the message: ${messageOf(cause)}`, { cause });
  }
  if (typeof line === 'string') return line;
  throw new ChannelError('BAD_DATA', `JSON cannot carry ${typeof message}`);
}

function toJson(message: unknown): string {
  const line = serialize(message, JSON.stringify);
  if (line !== 'null') return line;
  throw new ChannelError('BAD_DATA', typeof message === 'number' ? `JSON cannot carry ${message}` : NO_NULL);
}

/** A blank line would be passed over by the reader, and the message lost. */
function checkOneLine(line: string): string {
  if (!line.includes('\n') && line.trim() !== '') return line;
  throw new ChannelError('BAD_DATA', 'stringify must return one line that is not blank');
}
