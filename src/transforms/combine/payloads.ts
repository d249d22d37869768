import {
  ByteQueue,
  ChannelError,
  Cursor,
  cutShort,
  FrameDecoder,
  type Framing,
  type Layer,
  locate,
  type MaybePromise,
  type Mode,
  methodsOf,
  nameOf,
  type Output,
  type Transform,
} from '../../channel/index.js';
import { EMPTY, isBytes, kindOf, MIB, toBuffer } from '../../helpers/bytes.js';
import { hasCode } from '../../helpers/errors.js';
import { warnOfUnknown } from '../../helpers/options.js';
import { exclusive } from '../support/exclusive.js';
import { failAfter } from '../support/output.js';
import { checkFraming, replaceTop } from './inner.js';

/** The options of {@link payloads}. */
export interface PayloadsOptions {
  /** Has a message that is `BAD_DATA` or `TOO_LARGE` skipped, in place of failing, and is then given its error. */
  onSkip?: ((error: ChannelError) => void) | undefined;
}

/** A message that has failed, and the skip that is getting past it. */
interface BadMessage {
  readonly error: ChannelError;
  readonly skip: ReturnType<FrameDecoder<Buffer>['startSkip']>;
}

/** What follows a message is copied back below, so little more than a message is taken at a time. */
const MIN_TAKEN = 256;
const TAKEN_WHILE_SKIPPING = 64 * 1024;

/**
 * The payloads of a framing as one stream of bytes, so that layers can go on top. Each write is one message.
 * It reads one message at a time, so a pop leaves the messages that nobody has started on as they came.
 *
 * @example
 * await channel.push(payloads(lengthPrefixed()));
 * await channel.push(gzip());
 */
export function payloads(framing: Framing<Buffer, Buffer>, options: PayloadsOptions = {}): Transform {
  checkFraming('payloads', framing);
  warnOfUnknown('payloads', options, ['onSkip'] satisfies (keyof PayloadsOptions)[]);
  const name = `payloads(${nameOf(framing)})`;
  const composed = replaceTop(framing, name, (top) => payloads(top, options));
  if (composed) return composed;
  const { onSkip } = options;
  if (onSkip !== undefined && typeof onSkip !== 'function')
    throw new TypeError(`onSkip must be a function, not ${kindOf(onSkip)}`);
  if (onSkip && !framing.skip)
    throw new TypeError(`onSkip needs a framing with skip, unlike ${nameOf(framing)}`);
  if (framing.endsRecord) throw new TypeError('payloads cannot use a framing whose messages are records');
  const cursor = new Cursor();
  const decoder = new FrameDecoder(framing, cursor);
  /** The start of a message that is not complete. */
  const pending = new ByteQueue();
  let lastSize = 0;
  let drains = false;
  let bad: BadMessage | undefined;

  function restart(): void {
    pending.restart(0);
    bad = undefined;
  }

  /** Goes on with the skip, and tells whether it is done. */
  function continueSkip({ error, skip }: BadMessage, atEnd: boolean): boolean {
    if (!skip.advance(pending, cursor, atEnd)) return false;
    bad = undefined;
    onSkip?.(error);
    return true;
  }

  /** The next message. One that is skipped counts as empty. */
  function decode(method: 'read' | 'drain'): Buffer | undefined {
    try {
      if (!bad) return decoder[method](pending);
    } catch (error) {
      if (!onSkip || !(hasCode(error, 'BAD_DATA') || hasCode(error, 'TOO_LARGE'))) throw error;
      bad = { error: locate(error as ChannelError, pending.offset), skip: decoder.startSkip() };
    }
    return continueSkip(bad, method === 'drain') ? EMPTY : undefined;
  }

  /** The next payload, even an empty one: the framing may have ended the input with it. */
  function next(method: 'read' | 'drain'): Buffer | undefined {
    while (pending.length > 0) {
      const payload = decode(method);
      if (isBytes(payload)) return toBuffer(payload);
      if (payload !== undefined)
        throw new ChannelError('HANDLER', `${nameOf(framing)} made ${kindOf(payload)}, not bytes`);
      if (!pending.widen()) break;
    }
    return undefined;
  }

  /** Gives back all that is pending, whose last `fresh` bytes came with the call in progress. */
  function unreadPending(layer: Layer, fresh: number): void {
    bad = undefined;
    const rest = pending.takeAll();
    const older = rest.subarray(0, Math.max(0, rest.length - fresh));
    layer.unread(rest.subarray(older.length));
    if (older.length > MIB) layer.unread(older);
    layer.endInput(older.length > MIB ? EMPTY : older);
  }

  function unreadingOnFailure(layer: Layer, fresh: number, work: () => Output): Output {
    try {
      return work();
    } catch (error) {
      const { offset } = pending;
      unreadPending(layer, fresh);
      throw locate(error, offset);
    } finally {
      cursor.release();
    }
  }

  function takeMessage(layer: Layer): Output {
    const start = pending.offset;
    const payload = next('read');
    if (!payload) return null;
    const end = pending.offset;
    lastSize = end - start;
    if (pending.length > 0) layer.unread(pending.takeAll());
    pending.restart(end);
    return payload;
  }

  /** Adds the payloads that only the end of input completes. */
  function takeRest(found: Buffer[]): Output {
    if (bad && continueSkip(bad, true))
      for (let payload = next('read'); payload; payload = next('read')) found.push(payload);
    for (let payload = drains && next('drain'); payload; payload = next('drain')) found.push(payload);
    if (pending.length === 0 && !bad) return found;
    const start = bad?.skip.start ?? pending.offset;
    throw locate(new ChannelError('TRUNCATED', cutShort(pending, start)), start);
  }

  function drainAtEnd(layer: Layer): Output {
    const found: Buffer[] = [];
    try {
      return unreadingOnFailure(layer, 0, () => takeRest(found));
    } catch (error) {
      return failAfter(Buffer.concat(found), error);
    }
  }

  async function initialize(mode: Mode, layer: Layer): Promise<string[]> {
    const methods = methodsOf(framing, await framing.initialize?.(mode, layer));
    drains = methods.includes('drain');
    const reading = methods.includes('read') ? ['limit', 'read', 'drain', 'clear'] : [];
    return methods.includes('write') ? [...reading, 'write'] : reading;
  }

  function finalize(layer: Layer): MaybePromise<void> {
    restart();
    return framing.finalize?.(layer);
  }

  return {
    name,
    seekable: false,
    ...exclusive(initialize, finalize),
    limit: (): number => Math.max(bad ? TAKEN_WHILE_SKIPPING : MIN_TAKEN, pending.length, lastSize),
    read(data, layer): Output {
      pending.push(data);
      return unreadingOnFailure(layer, data.length, () => takeMessage(layer));
    },
    drain(reason, layer): Output {
      if (reason === 'end') return drainAtEnd(layer);
      if (reason === 'pop' && pending.length > 0) unreadPending(layer, 0);
      return null;
    },
    clear(layer) {
      restart();
      return framing.clear?.(layer);
    },
    write: (data): Output => framing.write(data),
  };
}
