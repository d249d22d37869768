// Recognises values where a plain `instanceof` does not. Jest runs a program in a realm of its own, whose Error, Map
// and Uint8Array are not Node's.
import { Buffer } from 'node:buffer';

const typedArrayName = Object.getOwnPropertyDescriptor(
  Object.getPrototypeOf(Uint8Array.prototype),
  Symbol.toStringTag,
)?.get as (this: unknown) => string | undefined;

function hasTag(value: unknown, tag: string): boolean {
  return Object.prototype.toString.call(value) === `[object ${tag}]`;
}

export function isUint8Array(value: unknown): value is Uint8Array {
  return value instanceof Buffer || typedArrayName.call(value) === 'Uint8Array';
}

export function isError(value: unknown): value is Error {
  return value instanceof Error || hasTag(value, 'Error') || hasTag(value, 'DOMException');
}

export function isMap<T>(value: T): value is Extract<T, ReadonlyMap<unknown, unknown>> {
  return value instanceof Map || hasTag(value, 'Map');
}

/** Whether it was made by `{}` or has no prototype. */
export function isPlainObject(value: unknown): value is Record<string, unknown> {
  if (typeof value !== 'object' || value === null) return false;
  const prototype = Object.getPrototypeOf(value);
  return prototype === null || Object.getPrototypeOf(prototype) === null;
}
