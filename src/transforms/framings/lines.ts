/// <reference lib="es2024.string" />
import { ChannelError, type FrameInput, type Framing, type FramingOptions } from '../../channel/index.js';
import { checkMaxSize, warnOfUnknown } from '../../helpers/options.js';

/** The options of {@link lines}. */
export interface LinesOptions extends FramingOptions {
  /** What is written after each line; LF by default. Both are always read. */
  terminator?: '\n' | '\r\n';
  /** Makes a last line without a terminator `TRUNCATED`. */
  requireTerminator?: boolean;
  /** What becomes of input that is not UTF-8: `BAD_DATA`, the default, or U+FFFD in its place. */
  invalid?: 'fail' | 'replace';
}

const CR = 0x0d;
/** A byte-order mark and CRLF. */
const MAX_OVERHEAD = 5;

/** UTF-8 lines. By default it reads LF, CRLF and a last line without either, and writes LF. */
export function lines(options: LinesOptions = {}): Framing<string> {
  warnOfUnknown('lines', options, ['maxSize', 'terminator', 'requireTerminator', 'invalid']);
  const maxSize = checkMaxSize(options.maxSize);
  const { terminator = '\n', invalid = 'fail' } = options;
  if (terminator !== '\n' && terminator !== '\r\n')
    throw new RangeError(`terminator must be "\\n" or "\\r\\n", not ${JSON.stringify(terminator)}`);
  if (invalid !== 'fail' && invalid !== 'replace')
    throw new RangeError(`invalid must be 'fail' or 'replace', not ${String(invalid)}`);
  const read = (input: FrameInput): string | undefined => input.takeLine(maxSize, invalid);
  return {
    kind: 'framing',
    name: 'lines',
    maxSize: maxSize + MAX_OVERHEAD,
    read,
    drain: options.requireTerminator ? undefined : read,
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

function refuse(problem: string): never {
  throw new ChannelError('BAD_DATA', `a line ${problem}`);
}
