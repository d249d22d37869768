import { type Bytes, ChannelError, type Framing } from '../../channel/index.js';
import { isBytes, kindOf, toBuffer } from '../../helpers/bytes.js';

/** The bytes of a message that is about to be framed. */
export function payloadOf(message: Bytes): Buffer {
  if (isBytes(message)) return toBuffer(message);
  throw new ChannelError('BAD_DATA', `a message must be a string or a Uint8Array, not ${typeof message}`);
}

export function declaresTooMuch(size: number | bigint, maxSize: number): ChannelError {
  return new ChannelError('TOO_LARGE', `a frame declares ${size} bytes, and maxSize is ${maxSize}`);
}

export function checkFraming(owner: string, framing: Framing<{}, never>): void {
  if (framing?.kind === 'framing') return;
  const hint = typeof framing === 'function' ? '; call it to make one' : '';
  throw new TypeError(`${owner} needs a framing, not ${kindOf(framing)}${hint}`);
}
