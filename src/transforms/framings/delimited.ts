import {
  type Bytes,
  ChannelError,
  checkDelimiter,
  type Framing,
  type FramingOptions,
  locate,
  noDelimiter,
} from '../../channel/index.js';
import { checkMaxSize, warnOfUnknown } from '../../helpers/options.js';
import { payloadOf } from './support.js';

/** Messages that each end in `delimiter`. The last one of the input may lack it. */
export function delimited(delimiter: Bytes, options: FramingOptions = {}): Framing<Buffer, Bytes> {
  warnOfUnknown('delimited', options, ['maxSize'] satisfies (keyof FramingOptions)[]);
  const mark = checkDelimiter(Array.isArray(delimiter) ? Buffer.from(delimiter) : delimiter);
  const maxSize = checkMaxSize(options.maxSize);
  return {
    kind: 'framing',
    name: 'delimited',
    maxSize: maxSize + mark.length,
    read: (input) => input.takeUntil(mark, maxSize),
    drain(input): Buffer {
      if (input.length > maxSize) throw locate(noDelimiter(maxSize), input.offset);
      return input.take(input.length);
    },
    skip: (input) => input.skipUntil(mark),
    write(message): Buffer {
      const payload = payloadOf(message);
      const frame = Buffer.concat([payload, mark]);
      // Searching the whole frame also finds a delimiter that starts in the message and ends in the real one.
      const found = frame.indexOf(mark);
      if (found === payload.length) return frame;
      throw new ChannelError('BAD_DATA', `the message would be cut by a delimiter at offset ${found}`);
    },
  };
}
