import {
  type Bytes,
  ChannelError,
  type FrameInput,
  type Framing,
  type FramingOptions,
  framing,
  type ParserInput,
  type Step,
} from '../../channel/index.js';
import { excerpt } from '../../helpers/errors.js';
import { checkMaxSize, warnOfUnknown } from '../../helpers/options.js';
import { declaresTooMuch, fieldOf, MAX_FIELD_BYTES, payloadOf } from './support.js';

const LF = 0x0a;
const CR = 0x0d;

/** Headers with a Content-Length, then the body, as in the language server and debug adapter protocols. */
export function contentLength(options: FramingOptions = {}): Framing<Buffer, Bytes> {
  warnOfUnknown('contentLength', options, ['maxSize'] satisfies (keyof FramingOptions)[]);
  const maxSize = checkMaxSize(options.maxSize);
  const messages = framing<Buffer, Bytes>({
    name: 'contentLength',
    maxSize: maxSize + MAX_FIELD_BYTES,
    *read(input): Step<Buffer> {
      const size = yield* headers(input);
      if (size > maxSize) throw declaresTooMuch(size, maxSize);
      return yield* input.bytes(size);
    },
    *skip(input): Step<void> {
      const size = yield* headers(input, true);
      yield* input.skip(size);
    },
    write(message): Buffer {
      const payload = payloadOf(message);
      return Buffer.concat([Buffer.from(`Content-Length: ${payload.length}\r\n\r\n`), payload]);
    },
  });
  return { ...messages, read: (input) => (dropBlankLines(input) ? messages.read(input) : undefined) };
}

/** Some peers end each body with a line end that they do not count. Tells whether any input is left. */
function dropBlankLines(input: FrameInput): boolean {
  while (input.at(0) === LF || (input.at(0) === CR && input.at(1) === LF)) {
    input.skip(input.at(0) === LF ? 1 : 2);
    input.discard();
  }
  return input.length > 0;
}

/**
 * Reads up to the blank line, and returns the Content-Length.
 * When `skipping`, lines that lead to none, such as a server's banner, count as a message without a body.
 */
function* headers(input: ParserInput, skipping = false): Step<number> {
  const end = input.offset + MAX_FIELD_BYTES;
  let size: number | undefined;
  for (let count = 0; ; ) {
    const mayBeStray = skipping && size === undefined;
    const line = yield* mayBeStray ? anyLine(input, end - input.offset) : input.line(end - input.offset);
    if (line === '' && count === 0) continue;
    count++;
    const field = line === undefined ? undefined : fieldOf(line);
    if (!field && mayBeStray) return 0;
    if (!line) return size ?? refuse('the headers have no Content-Length');
    const [name, value] = field ?? refuse(`${excerpt(line)} is not a header`);
    if (name !== 'content-length') continue;
    if (size !== undefined) refuse('Content-Length is repeated');
    if (!/^\d+$/.test(value)) refuse(`the Content-Length ${excerpt(value)} is not a count of bytes`);
    size = Number(value);
  }
}

/** Passes over a line that is too long or not UTF-8, and returns undefined for it. */
function* anyLine(input: ParserInput, maxSize: number): Step<string | undefined> {
  try {
    return yield* input.line(maxSize);
  } catch {
    yield* input.skipUntil('\n');
    return undefined;
  }
}

function refuse(problem: string): never {
  throw new ChannelError('BAD_DATA', problem);
}
