import {
  type Bytes,
  ChannelError,
  type Framing,
  type FramingOptions,
  framing,
  type ParserInput,
  type Step,
} from '../../channel/index.js';
import { excerpt } from '../../helpers/errors.js';
import { checkMaxSize, warnOfUnknown } from '../../helpers/options.js';
import { fieldOf, MAX_FIELD_BYTES } from './fields.js';
import { declaresTooMuch, payloadOf } from './payload.js';

/** Headers with a Content-Length, then the body, as in the language server and debug adapter protocols. */
export function contentLength(options: FramingOptions = {}): Framing<Buffer, Bytes> {
  warnOfUnknown('contentLength', options, ['maxSize']);
  const maxSize = checkMaxSize(options.maxSize);
  return framing<Buffer, Bytes>({
    name: 'contentLength',
    maxSize: maxSize + MAX_FIELD_BYTES,
    *read(input): Step<Buffer> {
      const size = yield* headers(input);
      if (size > maxSize) throw declaresTooMuch(size, maxSize);
      return yield* input.bytes(size);
    },
    *skip(input): Step<void> {
      yield* input.skip(yield* headers(input));
    },
    write(message): Buffer {
      const payload = payloadOf(message);
      return Buffer.concat([Buffer.from(`Content-Length: ${payload.length}\r\n\r\n`), payload]);
    },
  });
}

/** Reads up to the blank line, and returns the Content-Length. */
function* headers(input: ParserInput): Step<number> {
  const end = input.offset + MAX_FIELD_BYTES;
  let size: number | undefined;
  for (;;) {
    const line = yield* input.line(end - input.offset);
    if (line === '') return size ?? refuse('the headers have no Content-Length');
    const [name, value] = fieldOf(line) ?? refuse(`${excerpt(line)} is not a header`);
    if (name !== 'content-length') continue;
    if (size !== undefined) refuse('Content-Length is repeated');
    if (!/^\d+$/.test(value)) refuse(`the Content-Length ${excerpt(value)} is not a count of bytes`);
    size = Number(value);
  }
}

function refuse(problem: string): never {
  throw new ChannelError('BAD_DATA', problem);
}
