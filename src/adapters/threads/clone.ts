// Structured cloning alone would copy all the memory behind a small Buffer, and drop an error's class and `code`.
import { inspect } from 'node:util';
import { ChannelError, type ErrorCode } from '../../channel/index.js';
import { isError, isPlainObject, isUint8Array } from '../../helpers/identity.js';

const MAX_CAUSES = 8;
const ERROR_CLASSES = new Map<string, ErrorConstructor>(
  Object.entries({ TypeError, RangeError, SyntaxError }),
);

interface PackedError {
  isPackedError: true;
  name: string;
  message: string;
  stack: string | undefined;
  fields: Record<string, unknown>;
  cause: unknown;
}

const isPrimitive = (value: unknown): boolean => Object(value) !== value && typeof value !== 'symbol';

function mapMembers(value: unknown, convert: (member: unknown) => unknown): unknown {
  if (Array.isArray(value)) return value.map((member) => convert(member));
  if (!isPlainObject(value)) return value;
  return Object.fromEntries(Object.entries(value).map(([key, member]) => [key, convert(member)]));
}

/** Anything can be thrown, and what cannot be cloned crosses as its description. */
export function cloneable(thrown: unknown): unknown {
  return isError(thrown) || isPrimitive(thrown) ? thrown : inspect(thrown);
}

/** Readies a value for `postMessage`, and adds the exact copies of its bytes to `transfers`. */
export function pack(value: unknown, transfers: ArrayBuffer[]): unknown {
  if (isError(value)) return packError(value, 0);
  if (!isUint8Array(value)) return mapMembers(value, (member) => pack(member, transfers));
  const copy = new Uint8Array(value);
  transfers.push(copy.buffer);
  return copy;
}

export function unpack(value: unknown): unknown {
  if (isUint8Array(value)) return Buffer.from(value.buffer);
  if ((value as Partial<PackedError> | null)?.isPackedError) return unpackError(value as PackedError);
  return mapMembers(value, unpack);
}

function packError(error: Error, depth: number): PackedError {
  const { name, message, stack } = error;
  const fields = Object.fromEntries(Object.entries(error).filter(([, value]) => isPrimitive(value)));
  const cause = depth < MAX_CAUSES ? cloneable(error.cause) : undefined;
  return {
    isPackedError: true,
    name,
    message,
    stack,
    fields,
    cause: isError(cause) ? packError(cause, depth + 1) : cause,
  };
}

function unpackError({ name, message, stack, fields, cause }: PackedError): Error {
  const options = cause === undefined ? undefined : { cause: unpack(cause) };
  const error =
    name === 'ChannelError'
      ? new ChannelError(fields.code as ErrorCode, message, options)
      : new (ERROR_CLASSES.get(name) ?? Error)(message, options);
  return Object.assign(error, fields, { stack }, error.name === name ? {} : { name });
}
