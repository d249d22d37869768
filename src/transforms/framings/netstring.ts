import {
  type Bytes,
  ChannelError,
  type Framing,
  type FramingOptions,
  framing,
  type ParserInput,
  type Step,
} from '../../channel/index.js';
import { checkMaxSize, warnOfUnknown } from '../../helpers/options.js';
import { unexpectedByte } from '../support/output.js';
import { declaresTooMuch, payloadOf } from './support.js';

const ZERO = 0x30;
const COLON = 0x3a;
const COMMA = 0x2c;
/** Any more would not be exact in a number. */
const MAX_DIGITS = 15;

/** A length in decimal, a colon, the payload and a comma: `5:hello,`. */
export function netstring(options: FramingOptions = {}): Framing<Buffer, Bytes> {
  warnOfUnknown('netstring', options, ['maxSize'] satisfies (keyof FramingOptions)[]);
  const maxSize = checkMaxSize(options.maxSize);
  return framing<Buffer, Bytes>({
    name: 'netstring',
    maxSize: maxSize + MAX_DIGITS + 2,
    *read(input): Step<Buffer> {
      const payload = yield* input.bytes(yield* length(input, maxSize));
      checkComma(yield* input.number('u8'), input);
      return payload;
    },
    *skip(input): Step<void> {
      yield* input.skip(yield* length(input, Number.POSITIVE_INFINITY));
      checkComma(yield* input.number('u8'), input);
    },
    write(message): Buffer {
      const payload = payloadOf(message);
      return Buffer.concat([Buffer.from(`${payload.length}:`), payload, Buffer.of(COMMA)]);
    },
  });
}

function* length(input: ParserInput, maxSize: number): Step<number> {
  let size = 0;
  for (let digits = 0; digits <= MAX_DIGITS; digits++) {
    const byte = yield* input.number('u8');
    if (byte === COLON && digits > 0) {
      if (size > maxSize) throw declaresTooMuch(size, maxSize);
      return size;
    }
    if (byte < ZERO || byte > ZERO + 9) throw unexpected(byte, input, 'is not a digit of a length');
    if (digits > 0 && size === 0) throw unexpected(byte, input, 'follows a leading zero');
    size = size * 10 + byte - ZERO;
  }
  throw new ChannelError('TOO_LARGE', `a length has over ${MAX_DIGITS} digits`);
}

function checkComma(byte: number, input: ParserInput): void {
  if (byte !== COMMA) throw unexpected(byte, input, 'is not the comma that ends a netstring');
}

function unexpected(byte: number, input: ParserInput, problem: string): ChannelError {
  return unexpectedByte(byte, input.offset - 1, problem);
}
