// A client resumes a session with a ticket, which the server must be able to decrypt. Each connection has its own Node
// server, so they are given the same keys. But only those with the same options: a resumed session skips the checks of
// certificates, and a ticket from a lenient server must not open a strict one.
import { createHmac, randomBytes } from 'node:crypto';

/** They have no say in who is let in by a handshake, and often differ from one connection to the next. */
const IGNORED = ['keylog', 'blockList', 'ignoreUnexpectedEof'];
const identities = new WeakMap<object, string>();
let secret: Buffer | undefined;

export function ticketKeysFor(options: object): Buffer {
  const entries = Object.entries(options).filter(([name]) => !IGNORED.includes(name));
  secret ??= randomBytes(32);
  // Node wants 48 bytes.
  return createHmac('sha384', secret)
    .update(JSON.stringify(comparable(Object.fromEntries(entries))))
    .digest();
}

/** Data counts by its content, and a function or any other object by its identity. */
function comparable(value: unknown): unknown {
  if (Object(value) !== value) return `${typeof value} ${String(value)}`;
  if (value instanceof Uint8Array) return `bytes ${Buffer.from(value).toString('base64')}`;
  const object = value as object;
  if (Array.isArray(object) || Object.getPrototypeOf(object) === Object.prototype)
    return Object.entries(object).map(([name, member]) => [name, comparable(member)]);
  if (!identities.has(object)) identities.set(object, randomBytes(16).toString('hex'));
  return identities.get(object);
}
