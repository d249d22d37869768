import {
  ChannelError,
  type FrameInput,
  type Framing,
  type FramingOptions,
  locate,
  type Step,
} from '../../channel/index.js';
import { messageOf } from '../../helpers/errors.js';
import { checkMaxSize, warnOfUnknown } from '../../helpers/options.js';
import { lines } from './lines.js';

const LF = 0x0a;
const CR = 0x0d;
const BLANKS = [0x20, 0x09, CR, LF];
const MARK = Buffer.from('\ufeff');
const NO_NULL = 'a message cannot be null, which would look like the end of input';

/** One JSON value on each line. Blank lines are passed over, and a line that is `null` is `BAD_DATA`. */
export function jsonLines<T extends {} = {}>(options: FramingOptions = {}): Framing<T> {
  warnOfUnknown('jsonLines', options, ['maxSize']);
  const maxSize = checkMaxSize(options.maxSize);

  function read(input: FrameInput): T | undefined {
    for (;;) {
      const { offset } = input;
      const line = input.takeLine(maxSize);
      if (line === undefined) return undefined;
      if (line.charCodeAt(0) > 0x20 || /[^ \t\r]/.test(line)) return parse(line, offset) as T;
      input.discard();
    }
  }

  return {
    kind: 'framing',
    name: 'jsonLines',
    maxSize: lines({ maxSize }).maxSize,
    read,
    drain: read,
    *skip(input): Step<void> {
      const mayHaveMark = input.offset === 0 && (yield* input.peek(1))[0] === MARK[0];
      if (mayHaveMark && MARK.equals(yield* input.peek(MARK.length))) yield* input.skip(MARK.length);
      // A blank line that is too long fails as a message does, and so is skipped as one.
      for (let size = 0; size <= maxSize; ) {
        const byte = (yield* input.peek(1))[0] as number;
        if (!BLANKS.includes(byte)) break;
        yield* input.skip(1);
        size = byte === LF ? 0 : size + 1;
        if (byte === CR && (yield* input.peek(1))[0] === LF) size--;
      }
      yield* input.skipUntil('\n');
    },
    write,
  };
}

function parse(line: string, offset: number): unknown {
  let value: unknown;
  try {
    value = JSON.parse(line);
  } catch (cause) {
    // The engine quotes the line, which may hold what a terminal would obey.
    const problem = messageOf(cause).replace(/\p{Cc}/gu, escaped);
    throw locate(new ChannelError('BAD_DATA', `a line is not JSON: ${problem}`, { cause }), offset);
  }
  if (value === null) throw locate(new ChannelError('BAD_DATA', NO_NULL), offset);
  return value;
}

function escaped(character: string): string {
  return `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`;
}

function write(message: unknown): string {
  let line: string | undefined;
  try {
    line = JSON.stringify(message);
  } catch (cause) {
    throw new ChannelError('BAD_DATA', `JSON cannot carry the message: ${messageOf(cause)}`, { cause });
  }
  if (line === undefined) throw new ChannelError('BAD_DATA', `JSON cannot carry ${typeof message}`);
  if (line === 'null' && typeof message === 'number')
    throw new ChannelError('BAD_DATA', `JSON cannot carry ${message}`);
  if (line === 'null') throw new ChannelError('BAD_DATA', NO_NULL);
  return `${line}\n`;
}
