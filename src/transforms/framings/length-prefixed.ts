import {
  type Bytes,
  ChannelError,
  encodeNumber,
  type Framing,
  type FramingOptions,
  layoutOf,
  locate,
  MAX_VARINT,
  type NumberFormat,
  type Step,
} from '../../channel/index.js';
import { checkMaxSize, warnOfUnknown } from '../../helpers/options.js';
import { declaresTooMuch, payloadOf } from './support.js';

/** The options of {@link lengthPrefixed}. */
export interface LengthPrefixedOptions extends FramingOptions {
  /** The format of the length, such as `'u16le'` or `'varint'`; `'u32be'` by default. */
  length?: NumberFormat | undefined;
  /** In place of `length`: an unsigned big-endian length of this many bytes. */
  bytes?: 1 | 2 | 4 | undefined;
  /** The length counts its own bytes too. */
  inclusive?: boolean | undefined;
}

const BIG_ENDIAN = { 1: 'u8', 2: 'u16be', 4: 'u32be' } as const;
/** Above this, a float of four bytes no longer holds every whole number. */
const MAX_IN_FLOAT = 2 ** 24;

/** A length, then the payload. */
export function lengthPrefixed(options: LengthPrefixedOptions = {}): Framing<Buffer, Bytes> {
  warnOfUnknown('lengthPrefixed', options, [
    'maxSize',
    'length',
    'bytes',
    'inclusive',
  ] satisfies (keyof LengthPrefixedOptions)[]);
  const { bytes = 4, inclusive = false } = options;
  if (![1, 2, 4].includes(bytes)) throw new RangeError(`bytes must be 1, 2 or 4, not ${bytes}`);
  if (options.bytes !== undefined && options.length !== undefined)
    throw new RangeError('give either bytes or length, not both');
  const format = options.length ?? BIG_ENDIAN[bytes];
  const layout = layoutOf(format);
  const maxLength = Number(
    layout?.range?.[1] ?? (layout?.size === 4 ? MAX_IN_FLOAT : Number.MAX_SAFE_INTEGER),
  );
  const maxSize = checkMaxSize(options.maxSize);

  /** The size of the payload, by a `length` that lay between two offsets. */
  function sizeOf(length: number | bigint, start: number, end: number): number {
    const size = Number(length) - (inclusive ? end - start : 0);
    if (size >= 0 && Number.isInteger(size)) return size;
    const problem =
      inclusive && size < 0 ? `is less than its own ${end - start} bytes` : 'is no count of bytes';
    throw locate(new ChannelError('BAD_DATA', `the length ${length} ${problem}`), start);
  }

  function lengthOf(size: number): number {
    if (!inclusive) return size;
    if (layout) return size + layout.size;
    let width = 1;
    while (size + width >= 0x80 ** width) width++;
    return size + width;
  }

  return {
    kind: 'framing',
    name: 'lengthPrefixed',
    maxSize: maxSize + (layout?.size ?? MAX_VARINT),
    read(input): Buffer | undefined {
      const start = input.offset;
      const length = input.takeNumber(format);
      if (length === undefined) return undefined;
      const size = sizeOf(length, start, input.offset);
      if (size > maxSize) throw locate(declaresTooMuch(inclusive ? size : length, maxSize), start);
      return size <= input.length ? input.take(size) : undefined;
    },
    *skip(input): Step<void> {
      const start = input.offset;
      const length = yield* input.number(format);
      yield* input.skip(sizeOf(length, start, input.offset));
    },
    write(message): Buffer {
      const payload = payloadOf(message);
      const length = lengthOf(payload.length);
      if (length > maxLength)
        throw new ChannelError(
          'BAD_DATA',
          `${payload.length} bytes do not fit a ${layout?.size}-byte length`,
        );
      if (!layout) return Buffer.concat([encodeNumber(format, length), payload]);
      const frame = Buffer.allocUnsafe(layout.size + payload.length);
      layout.write(frame, length);
      frame.set(payload, layout.size);
      return frame;
    },
  };
}
