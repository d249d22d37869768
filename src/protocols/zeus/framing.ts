import { ChannelError, type Framing, type FramingOptions } from '../../channel/index.js';
import { checkMaxSize, warnOfUnknown } from '../../helpers/options.js';

/**
 * Zeus's messages: UTF-8 text, then a NUL.
 *
 *     T:0:4711:test \0  \0  \0  \0
 *
 * A descriptor travels with an empty message, so those are delivered too.
 * `maxSize` bounds the text in both directions. `messages.skip()` gets past a message that is too large or not UTF-8.
 */
export function zeusFraming(options: FramingOptions = {}): Framing<string> {
  warnOfUnknown('zeusFraming', options, ['maxSize'] satisfies (keyof FramingOptions)[]);
  const maxSize = checkMaxSize(options.maxSize);
  const tooLarge = (): ChannelError => new ChannelError('TOO_LARGE', `a message is over ${maxSize} bytes`);
  return {
    kind: 'framing',
    name: 'zeus',
    maxSize: maxSize + 1,
    read(input): string | undefined {
      const end = input.indexOf(0, input.seen);
      if ((end < 0 ? input.length : end) > maxSize) throw tooLarge();
      if (end < 0) return undefined;
      const message = input.takeText(end);
      input.skip(1);
      return message;
    },
    skip: (input) => input.skipUntil('\0'),
    write(message): string {
      if (message.includes('\0')) throw new ChannelError('BAD_DATA', 'a message cannot contain a NUL');
      if (Buffer.byteLength(message) > maxSize) throw tooLarge();
      return `${message}\0`;
    },
  };
}
