import { type Bytes, ChannelError } from '../../channel/index.js';
import { isBytes, toBuffer } from '../../helpers/bytes.js';

/** The bytes of a message that is about to be framed. */
export function payloadOf(message: Bytes): Buffer {
  if (isBytes(message)) return toBuffer(message);
  throw new ChannelError('BAD_DATA', `a message must be a string or a Uint8Array, not ${typeof message}`);
}

export function declaresTooMuch(size: number | bigint, maxSize: number): ChannelError {
  return new ChannelError('TOO_LARGE', `a frame declares ${size} bytes, and maxSize is ${maxSize}`);
}
