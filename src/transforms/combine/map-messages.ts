import { ChannelError, type Framing, nameOf } from '../../channel/index.js';
import { kindOf } from '../../helpers/bytes.js';
import { warnOfUnknown } from '../../helpers/options.js';
import { checkFraming, replaceTop } from './inner.js';

/** Taken from a method, so that a converter may declare a narrower type of message than the framing's. */
type Converter<From, To> = { convert(message: From): To }['convert'];

/**
 * The same framing, with each message converted on its way in or out. A direction that is left out stays as it is.
 * If `read` throws, the message stays unread, and `messages.skip()` gets past it.
 *
 * @example
 * const numbers = await channel.push(mapMessages(lines(), { read: Number, write: String }));
 */
export function mapMessages<A extends {}, B, In extends {} = A, Out = B>(
  framing: Framing<A, B>,
  convert: { read?: Converter<A, In> | undefined; write?: Converter<Out, B> | undefined },
): Framing<In, Out> {
  checkFraming('mapMessages', framing);
  if (typeof convert !== 'object' || convert === null)
    throw new TypeError(`mapMessages needs { read, write }, not ${kindOf(convert)}`);
  warnOfUnknown('mapMessages', convert, ['read', 'write'] satisfies (keyof typeof convert)[]);
  const composed = replaceTop(framing, nameOf(framing), (top) => mapMessages(top, convert));
  if (composed) return composed;

  function incoming(message: A | undefined): In | undefined {
    if (message === undefined || !convert.read) return message as In | undefined;
    const converted = convert.read(message);
    if (converted !== undefined && converted !== null) return converted;
    throw new ChannelError(
      'HANDLER',
      `a message was converted to ${converted}, which would look like the end of input`,
    );
  }

  const outgoing = (message: Out): B => (convert.write ? convert.write(message) : (message as unknown as B));
  return {
    kind: 'framing',
    name: framing.name,
    maxSize: framing.maxSize,
    endsRecord: framing.endsRecord,
    initialize: framing.initialize?.bind(framing),
    clear: framing.clear?.bind(framing),
    finalize: framing.finalize?.bind(framing),
    skip: framing.skip?.bind(framing),
    read: (input) => incoming(framing.read(input)),
    drain: framing.drain && ((input) => incoming(framing.drain?.(input))),
    write: framing.write && ((message) => framing.write(outgoing(message))),
  };
}
