import { ChannelError, type Output } from '../../channel/index.js';
import { EMPTY, isBytes, toBuffer } from '../../helpers/bytes.js';

export function unchanged(data: Buffer): Buffer {
  return data;
}

export function chunksOf(output: Output | void): Iterable<Uint8Array> | AsyncIterable<Uint8Array> {
  return isBytes(output) ? [toBuffer(output)] : (output ?? []);
}

/** Joins what is left of the last chunk to this one, copying only if there is any. */
export function joined(pending: Buffer, data: Buffer): Buffer {
  return pending.length === 0 ? data : Buffer.concat([pending, data]);
}

/** A copy of the end of a chunk, safe to hold after the call. */
export function tailOf(data: Buffer, start: number): Buffer {
  return start >= data.length ? EMPTY : Buffer.from(data.subarray(start));
}

/** Delivers the good data, if there is any, and then fails. */
export function failAfter(good: Uint8Array, error: unknown): Iterable<Uint8Array> {
  if (good.length === 0) throw error;
  return (function* (): Generator<Uint8Array> {
    yield good;
    throw error;
  })();
}

export function unexpectedByte(byte: number, offset: number, problem: string): ChannelError {
  const shown = byte > 0x20 && byte < 0x7f ? ` ('${String.fromCharCode(byte)}')` : '';
  const digits = byte.toString(16).padStart(2, '0');
  return new ChannelError('BAD_DATA', `byte 0x${digits}${shown} at offset ${offset} ${problem}`, { offset });
}

export function endsEarly(offset: number, where: string): ChannelError {
  return new ChannelError('TRUNCATED', `the input ends at offset ${offset}, ${where}`, { offset });
}

/** Whether `data` starts with `mark`, or undefined if it is too short to tell. */
export function startsWith(data: Buffer, mark: Buffer): boolean | undefined {
  const known = Math.min(mark.length, data.length);
  if (mark.compare(data, 0, known, 0, known) !== 0) return false;
  return known === mark.length ? true : undefined;
}
