/// <reference lib="es2024.string" />
import {
  ChannelError,
  type FrameInput,
  type Framing,
  type FramingOptions,
  locate,
} from '../../channel/index.js';
import { checkMaxSize, warnOfUnknown } from '../../helpers/options.js';
import { CR_ADVICE, encodingAdvice, hasCrLineEnds, wideEncodingOf } from '../text/detect.js';

/** The options of {@link lines}. */
export interface LinesOptions extends FramingOptions {
  /** What is written after each line; LF by default. Both are always read. */
  terminator?: '\n' | '\r\n' | undefined;
  /** Makes a last line without a terminator `TRUNCATED`. */
  requireTerminator?: boolean | undefined;
  /** What becomes of input that is not UTF-8: `BAD_DATA`, the default, or U+FFFD in its place. */
  invalid?: 'fail' | 'replace' | undefined;
  /** Makes it `BAD_DATA` if the text looks like UTF-16 or UTF-32, or has CRs and no LF. All are valid UTF-8 too. */
  strict?: boolean | undefined;
}

const LF = 0x0a;
const CR = 0x0d;
/** A byte-order mark and CRLF. */
const MAX_OVERHEAD = 5;

let plainLines: Framing<string> | undefined;
/** More NULs in a row than UTF-32 text has. */
const NUL_RUN = Buffer.alloc(8);
const HOLE_ADVICE =
  'it has a run of NULs, such as copytruncate leaves in a log whose writer does not open it for appending';

/**
 * UTF-8 lines. By default it reads LF, CRLF and a last line without either, and writes LF.
 *
 * @example
 * for await (const line of await channel.push(lines())) console.log(line);
 */
export function lines(options?: LinesOptions): Framing<string> {
  if (options !== undefined) return linesWith(options);
  // A server makes one for each connection, and they can share their methods.
  plainLines ??= linesWith({});
  return { ...plainLines };
}

function linesWith(options: LinesOptions): Framing<string> {
  warnOfUnknown('lines', options, [
    'maxSize',
    'terminator',
    'requireTerminator',
    'invalid',
    'strict',
  ] satisfies (keyof LinesOptions)[]);
  const maxSize = checkMaxSize(options.maxSize);
  const { terminator = '\n', invalid = 'fail' } = options;
  if (terminator !== '\n' && terminator !== '\r\n')
    throw new RangeError(`terminator must be "\\n" or "\\r\\n", not ${JSON.stringify(terminator)}`);
  if (invalid !== 'fail' && invalid !== 'replace')
    throw new RangeError(`invalid must be 'fail' or 'replace', not ${String(invalid)}`);

  function readAny(input: FrameInput): string | undefined {
    return takeLine(input, maxSize, invalid);
  }

  function readStrictly(input: FrameInput): string | undefined {
    const { offset } = input;
    const line = readAny(input);
    const wide = line?.includes('\0') && wideEncodingOf(Buffer.from(line), offset);
    if (wide) throw locate(new ChannelError('BAD_DATA', encodingAdvice(wide)), offset);
    return line;
  }

  const read = options.strict ? readStrictly : readAny;

  function drain(input: FrameInput): string | undefined {
    const advice = options.strict && formatAdvice(input.peek(input.length), input.offset);
    if (advice) throw locate(new ChannelError('BAD_DATA', advice), input.offset);
    return options.requireTerminator ? undefined : read(input);
  }

  return {
    kind: 'framing',
    name: 'lines',
    maxSize: maxSize + MAX_OVERHEAD,
    read,
    drain: options.requireTerminator && !options.strict ? undefined : drain,
    skip: (input) => input.skipUntil('\n'),
    write(line): string {
      if (typeof line !== 'string') refuse(`must be a string, not ${typeof line}`);
      if (line.includes('\n')) refuse('cannot contain a newline');
      // `endsWith` would cost as much as all the other checks.
      if (terminator === '\n' && line.charCodeAt(line.length - 1) === CR)
        refuse('cannot end in a carriage return, which would be read as part of CRLF');
      if (!line.isWellFormed()) refuse('cannot contain half of a surrogate pair, which UTF-8 cannot carry');
      return line + terminator;
    },
  };
}

/** `input.takeLine`, whose errors name the cause if that is how the text was saved. */
export function takeLine(
  input: FrameInput,
  maxSize: number,
  invalid?: 'fail' | 'replace',
): string | undefined {
  try {
    return input.takeLine(maxSize, invalid);
  } catch (error) {
    // What has come beyond the line's end, or beyond the limit, depends on the chunking.
    const start = input.peek(maxSize);
    const end = start.indexOf(LF);
    const line = end < 0 ? start : start.subarray(0, end);
    const advice = adviceOn(line, input.offset, end >= 0);
    const failure = error as Error;
    if (advice) failure.message = `${failure.message.replace(/; push encoding.*/, '')}: ${advice}`;
    throw error;
  }
}

/** What is likely to be wrong with a line that has failed. */
export function adviceOn(line: Buffer, offset: number, endsInLf: boolean): string | undefined {
  if (offset === 0 && line[0] === 0x1f && line[1] === 0x8b)
    return 'the input is compressed; read it through gzip()';
  return line.includes(NUL_RUN) ? HOLE_ADVICE : formatAdvice(line, offset, endsInLf);
}

/** The cause and its cure, if a line is UTF-16 or UTF-32, or is really all the lines of a text with CR line ends. */
function formatAdvice(line: Buffer, offset: number, endsInLf = false): string | undefined {
  const wide = wideEncodingOf(line, offset);
  if (wide) return encodingAdvice(wide);
  return offset === 0 && !endsInLf && hasCrLineEnds(line) ? CR_ADVICE : undefined;
}

function refuse(problem: string): never {
  throw new ChannelError('BAD_DATA', `a line ${problem}`);
}
