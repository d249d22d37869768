import { Buffer } from 'node:buffer';
import { kindOf } from '../../helpers/bytes.js';
import type { NumberFormat } from '../types.js';

/** A format of a fixed size. */
export interface NumberLayout {
  readonly size: number;
  /** The least and the most that it holds. A float has no such range. */
  readonly range?: readonly [bigint, bigint];
  read(bytes: Buffer, at: number): number | bigint;
  write(bytes: Buffer, value: number | bigint): unknown;
}

/** Enough for 64 bits, at seven to a byte. */
export const MAX_VARINT = 10;

const layouts = new Map<string, NumberLayout>();

/** Undefined for a varint, whose size varies. */
export function layoutOf(format: NumberFormat): NumberLayout | undefined {
  if (format === 'varint') return undefined;
  return layouts.get(format) ?? addLayout(format);
}

/** The bytes of a number, as `readNumber` reads them. A value that the format cannot hold is a RangeError. */
export function encodeNumber(format: NumberFormat, value: number | bigint): Buffer {
  const layout = layoutOf(format);
  if (typeof value !== 'number' && typeof value !== 'bigint')
    throw new TypeError(`value must be a number or a bigint, not ${kindOf(value)}`);
  if (!layout) return encodeVarint(Number(checkRange(format, value, 0, Number.MAX_SAFE_INTEGER)));
  if (layout.range) checkRange(format, value, ...layout.range);
  else checkFloat(format, value, layout.size);
  const bytes = Buffer.allocUnsafe(layout.size);
  layout.write(bytes, value);
  return bytes;
}

function checkRange<T extends number | bigint>(format: string, value: T, least: T, most: T): T {
  if ((typeof value === 'bigint' || Number.isSafeInteger(value)) && value >= least && value <= most)
    return value;
  const hint =
    Number.isInteger(value) && value >= least && value <= most ? '; use a bigint beyond 2 ** 53' : '';
  throw new RangeError(`${format} holds a whole number from ${least} to ${most}, not ${value}${hint}`);
}

/** Rounding is in the nature of a float, but not to infinity. */
function checkFloat(format: string, value: number | bigint, size: number): void {
  const stored = size === 4 ? Math.fround(Number(value)) : Number(value);
  if (!Number.isFinite(stored) && (typeof value === 'bigint' || Number.isFinite(value)))
    throw new RangeError(`${format} cannot hold ${value}, which would become ${stored}`);
}

function encodeVarint(value: number): Buffer {
  const bytes: number[] = [];
  let rest = value;
  for (; rest >= 0x80; rest = Math.floor(rest / 0x80)) bytes.push((rest % 0x80) | 0x80);
  bytes.push(rest);
  return Buffer.from(bytes);
}

function addLayout(format: string): NumberLayout {
  if (!/^([ui]8|([ui](16|24|32|64)|f(32|64))[bl]e)$/.test(format)) {
    throw new RangeError(
      `${String(format)} is no number format; those are such as u8, i16le, u32be, f64le and varint`,
    );
  }
  const size = Number.parseInt(format.slice(1), 10) / 8;
  const order = format.endsWith('le') ? 'LE' : 'BE';
  const layout = format[0] === 'f' ? float(size, order) : integer(size, order, format[0] === 'i');
  layouts.set(format, layout);
  return layout;
}

function float(size: number, order: 'BE' | 'LE'): NumberLayout {
  const type = `${size === 4 ? 'Float' : 'Double'}${order}` as const;
  const [read, write] = [Buffer.prototype[`read${type}`], Buffer.prototype[`write${type}`]];
  return {
    size,
    read: (bytes, at) => read.call(bytes, at),
    write: (bytes, value) => write.call(bytes, Number(value)),
  };
}

function integer(size: number, order: 'BE' | 'LE', signed: boolean): NumberLayout {
  const values = 1n << BigInt(8 * size);
  const range = signed ? ([-values / 2n, values / 2n - 1n] as const) : ([0n, values - 1n] as const);
  const kind = signed ? 'Int' : 'UInt';
  const type = size === 8 ? `Big${kind}64${order}` : `${kind}${order}`;
  const [read, write] = [Buffer.prototype[`read${type}`], Buffer.prototype[`write${type}`]];
  const convert = size === 8 ? BigInt : Number;
  return {
    size,
    range,
    read: (bytes, at) => read.call(bytes, at, size),
    write: (bytes, value) => write.call(bytes, convert(value), 0, size),
  };
}
