import { inspect } from 'node:util';
import { ChannelError, type ErrorCode } from '../../channel/index.js';
import { isError, isPlainObject, isUint8Array } from '../../helpers/identity.js';

function mapBytes(value: unknown, convert: (bytes: Uint8Array) => Uint8Array): unknown {
  if (isUint8Array(value)) return convert(value);
  if (!isPlainObject(value)) return value;
  return Object.fromEntries(Object.entries(value).map(([key, field]) => [key, mapBytes(field, convert)]));
}

/** Cloning a view would clone all the memory behind it, so exact copies are made and handed over. */
export function pack(value: unknown, transfers: ArrayBuffer[]): unknown {
  return mapBytes(value, (bytes) => {
    const copy = new Uint8Array(bytes);
    transfers.push(copy.buffer);
    return copy;
  });
}

export function unpack(value: unknown): unknown {
  return mapBytes(value, (bytes) => Buffer.from(bytes.buffer));
}

/** Cloning an error would drop its class and its `code`. */
export type PackedError =
  | { thrown: unknown }
  | { name: string; message: string; stack?: string; fields: Record<string, unknown>; cause?: PackedError };

const MAX_CAUSES = 8;
const ERROR_CLASSES = new Map<string, ErrorConstructor>(
  Object.entries({ TypeError, RangeError, SyntaxError }),
);

const isPrimitive = (value: unknown): boolean => Object(value) !== value && typeof value !== 'symbol';

export function packError(error: unknown, depth = 0): PackedError {
  if (!isError(error)) return { thrown: isPrimitive(error) ? error : inspect(error) };
  const { name, message, stack, cause } = error;
  return {
    name,
    message,
    stack,
    fields: Object.fromEntries(Object.entries(error).filter(([, value]) => isPrimitive(value))),
    cause: cause !== undefined && depth < MAX_CAUSES ? packError(cause, depth + 1) : undefined,
  };
}

export function unpackError(packed: PackedError): unknown {
  if ('thrown' in packed) return packed.thrown;
  const { name, message, stack, fields } = packed;
  const options = packed.cause && { cause: unpackError(packed.cause) };
  const error =
    name === 'ChannelError'
      ? new ChannelError(fields.code as ErrorCode, message, options)
      : new (ERROR_CLASSES.get(name) ?? Error)(message, options);
  return Object.assign(error, fields, { stack }, error.name === name ? {} : { name });
}
