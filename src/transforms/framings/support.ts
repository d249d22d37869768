// What several framings share.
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

/** For all the headers, or all the trailers, of one message. It is the limit of Node's own HTTP parser. */
export const MAX_FIELD_BYTES: number = 16 * 1024;

const FIELD = /^([\w!#$%&'*+.^`|~-]+):([\t -~\x80-\uffff]*)$/;

/** The name, in lower case, and the value of a header or trailer line: RFC 9110's field. */
export function fieldOf(line: string): [name: string, value: string] | undefined {
  const [, name, padded] = FIELD.exec(line) ?? [];
  if (name === undefined || padded === undefined) return undefined;
  // `trim` would also take U+00A0, and a pattern for the trailing blanks takes quadratic time.
  let end = padded.length;
  while (padded[end - 1] === ' ' || padded[end - 1] === '\t') end--;
  return [name.toLowerCase(), padded.slice(0, end).replace(/^[ \t]+/, '')];
}
