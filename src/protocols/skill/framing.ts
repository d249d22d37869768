/// <reference lib="es2024.string" />
import {
  ChannelError,
  type FrameInput,
  type Framing,
  type FramingOptions,
  type Step,
} from '../../channel/index.js';
import { checkMaxSize, warnOfUnknown } from '../../helpers/options.js';

/** The options of {@link skillFraming}. */
export interface SkillFramingOptions extends FramingOptions {
  /** What fills the header on the left when writing; zeros by default. Both are read. */
  padding?: 'zeros' | 'spaces' | undefined;
}

type Header = Pick<FrameInput, 'length' | 'at'>;

const HEADER_SIZE = 10;
const MAX_COUNT = 10 ** HEADER_SIZE - 1;
const SPACE = 0x20;
const ZERO = 0x30;

/**
 * skillbridge's socket protocol: a count of bytes in ten characters, then that much UTF-8.
 *
 *     00000000051 + 2
 *     └─header─┘└───┘ payload
 *
 * `maxSize` bounds the payload in both directions. `messages.skip()` gets past one that is too large or not UTF-8.
 */
export function skillFraming(options: SkillFramingOptions = {}): Framing<string> {
  warnOfUnknown('skillFraming', options, ['maxSize', 'padding'] satisfies (keyof SkillFramingOptions)[]);
  const maxSize = Math.min(checkMaxSize(options.maxSize), MAX_COUNT);
  const { padding = 'zeros' } = options;
  if (padding !== 'zeros' && padding !== 'spaces') {
    throw new RangeError(`padding must be 'zeros' or 'spaces', not ${String(padding)}`);
  }
  const filler = padding === 'zeros' ? '0' : ' ';

  function checkSize(size: number): void {
    if (size > maxSize) {
      throw new ChannelError('TOO_LARGE', `a frame of ${size} bytes is over the limit of ${maxSize}`);
    }
  }

  return {
    kind: 'framing',
    name: 'skill',
    maxSize: maxSize + HEADER_SIZE,

    read(input: FrameInput): string | undefined {
      const size = peekCount(input);
      if (size === undefined) return undefined;
      checkSize(size);
      if (!input.has(HEADER_SIZE + size)) return undefined;
      input.skip(HEADER_SIZE);
      return input.takeText(size);
    },

    *skip(input): Step<void> {
      const header = yield* input.bytes(HEADER_SIZE);
      yield* input.skip(peekCount(header) as number);
    },

    write(payload: string): string {
      if (typeof payload !== 'string') {
        throw new ChannelError('BAD_DATA', `a payload must be a string, not ${typeof payload}`);
      }
      const size = Buffer.byteLength(payload);
      checkSize(size);
      if (!payload.isWellFormed()) {
        throw new ChannelError(
          'BAD_DATA',
          'the payload holds half a surrogate pair, which UTF-8 cannot carry',
        );
      }
      return String(size).padStart(HEADER_SIZE, filler) + payload;
    },
  };
}

/** The header's count, once all of it has come. A wrong byte fails at once, without waiting for the rest. */
function peekCount(input: Header): number | undefined {
  const available = Math.min(input.length, HEADER_SIZE);
  let count: number | undefined;
  let countEnded = false;
  for (let index = 0; index < available; index++) {
    const byte = input.at(index) as number;
    const digit = byte - ZERO;
    if (byte === SPACE) countEnded = count !== undefined;
    else if (digit >= 0 && digit <= 9 && !countEnded) count = (count ?? 0) * 10 + digit;
    else throw badHeader(input, available);
  }
  if (available < HEADER_SIZE) return undefined;
  if (count === undefined) throw badHeader(input, available);
  return count;
}

function badHeader(input: Header, length: number): ChannelError {
  const header = String.fromCharCode(...Array.from({ length }, (_, index) => input.at(index) as number));
  return new ChannelError('BAD_DATA', `the header ${JSON.stringify(header)} is not a count of ten digits`);
}
