// WebSocket's permessage-deflate: RFC 7692, section 7.2. Each message gets a new zlib stream, primed with the messages
// before it. So an idle connection holds none of zlib's memory, and there is nothing to close.
import { constants } from 'node:buffer';
import { type Bytes, ChannelError } from '../../channel/index.js';
import { EMPTY, toBuffer } from '../../helpers/bytes.js';
import { hasCode, messageOf } from '../../helpers/errors.js';
import { load } from '../../helpers/lazy.js';
import { checkInteger, checkMaxSize, warnOfUnknown } from '../../helpers/options.js';
import { slideWindow } from './write/parallel-encoder.js';

/** The options of `perMessageDeflate`. The first three are about what this side writes. */
export interface PerMessageDeflateOptions {
  /** From 0, which only stores, to 9; 6 by default. */
  level?: number | undefined;
  /** The `max_window_bits` that was agreed for this side: from 8 to 15, the default. */
  windowBits?: number | undefined;
  /** False if `no_context_takeover` was agreed for this side. Then no message refers to an earlier one. */
  contextTakeover?: boolean | undefined;
  /** The most bytes that a message may expand to; 64 MiB by default. */
  maxSize?: number | undefined;
}

/** One end of a connection. Give it the compressed messages of each direction in their order. */
export interface PerMessageDeflate {
  compress(message: Bytes): Buffer;
  /** Throws `BAD_DATA` or `TOO_LARGE`. */
  expand(payload: Uint8Array): Buffer;
}

/** A sync flush ends in these bytes, which the sender leaves off. */
const FLUSH_END = Buffer.of(0, 0, 0xff, 0xff);
/** Without an end to the stream, zlib would take a message that stops in the middle of a block for whole. */
const FINAL_BLOCK = Buffer.of(1, ...FLUSH_END);

/**
 * Compresses and expands whole messages, as WebSocket's permessage-deflate does.
 *
 * @example
 * const { compress, expand } = perMessageDeflate();
 * const messages = await channel.push(mapMessages(lengthPrefixed(), { read: expand, write: compress }));
 */
export function perMessageDeflate(options: PerMessageDeflateOptions = {}): PerMessageDeflate {
  const known = [
    'level',
    'windowBits',
    'contextTakeover',
    'maxSize',
  ] satisfies (keyof PerMessageDeflateOptions)[];
  warnOfUnknown('perMessageDeflate', options, known);
  const { level = 6, windowBits = 15, contextTakeover = true } = options;
  checkInteger('level', level, 0, 9);
  checkInteger('windowBits', windowBits, 8, 15);
  const maxSize = Math.min(checkMaxSize(options.maxSize), constants.MAX_LENGTH - 1);
  const zlib = load('node:zlib');
  const tooLarge = (): ChannelError =>
    new ChannelError('TOO_LARGE', `a message expands to more than ${maxSize} bytes`);
  let sent = EMPTY;
  let received = EMPTY;

  function inflate(input: Buffer): Buffer {
    try {
      return zlib.inflateRawSync(input, { dictionary: orNone(received), maxOutputLength: maxSize + 1 });
    } catch (cause) {
      if (hasCode(cause, 'ERR_BUFFER_TOO_LARGE')) throw tooLarge();
      throw new ChannelError('BAD_DATA', `a bad compressed message: ${messageOf(cause)}`, { cause });
    }
  }

  return {
    compress(message): Buffer {
      const data = toBuffer(message);
      const finishFlush = zlib.constants.Z_SYNC_FLUSH;
      const output = zlib.deflateRawSync(data, { level, windowBits, finishFlush, dictionary: orNone(sent) });
      if (contextTakeover) sent = slideWindow(sent, data);
      return output.subarray(0, -FLUSH_END.length);
    },
    expand(payload): Buffer {
      // Some peers send an empty message with no payload at all.
      if (payload.length === 0) return EMPTY;
      const message = inflate(Buffer.concat([payload, FLUSH_END, FINAL_BLOCK]));
      if (message.length > maxSize) throw tooLarge();
      received = slideWindow(received, message);
      return message;
    },
  };
}

function orNone(window: Buffer): Buffer | undefined {
  return window.length > 0 ? window : undefined;
}
