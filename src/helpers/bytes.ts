// The global Buffer is a getter, which hot paths would pay for at each use.
import { Buffer } from 'node:buffer';
import { isUint8Array } from './identity.js';

type Bytes = Uint8Array | string;

export const EMPTY: Buffer = Buffer.alloc(0);
/** Small reads land here and are copied out at once, so all sockets and FIFOs can share it. */
export const SCRATCH: Buffer = Buffer.allocUnsafeSlow(64 * 1024);
export const MIB: number = 1024 * 1024;

export function isBytes(value: unknown): value is Bytes {
  return typeof value === 'string' || isUint8Array(value);
}

/** A Buffer over the same memory, or the UTF-8 of a string. */
export function toBuffer(data: Bytes): Buffer {
  if (data instanceof Buffer) return data;
  if (typeof data === 'string') return Buffer.from(data);
  if (isUint8Array(data)) return Buffer.from(data.buffer, data.byteOffset, data.length);
  throw new TypeError(`data must be a string or a Uint8Array, not ${kindOf(data)}`);
}

export function copyOf(data: Bytes): Buffer {
  return Buffer.from(typeof data === 'string' ? data : toBuffer(data));
}

/** Names a value that is not what was wanted, for an error message. */
export function kindOf(value: unknown): string {
  if (value === null || value === undefined) return String(value);
  return typeof value === 'object' ? `an object (${value.constructor?.name})` : `a ${typeof value}`;
}

export const HEX_ROW_BYTES = 16;

/** One row of a hex dump: the digits of up to `HEX_ROW_BYTES` bytes, and their printable text. */
export function hexRow(row: Buffer): string {
  const digits = row.toString('hex').replace(/../g, '$& ');
  return `${digits.padEnd(3 * HEX_ROW_BYTES)} |${row.toString('latin1').replace(/[^ -~]/g, '.')}|`;
}
