import type { Address } from '../../index.js';

export const SOCKET_FORMS = 'tcp:PORT, tcp:HOST:PORT or unix:PATH';

/** Reads one of those forms. Where only a socket makes sense, `tcp:` may be left out. */
export function socketOf(text: string): Address {
  if (/^unix:./is.test(text)) return { path: text.slice('unix:'.length) };
  const [, bracketed, plain, port] = /^(?:tcp:)?(?:\[(.+)\]:|([^:/]+):)?(\d+)$/i.exec(text) ?? [];
  if (port === undefined) throw new Error(`'${text}' is not an address: use ${SOCKET_FORMS}`);
  return { host: bracketed ?? plain, port: Number(port) };
}

export function formatSocket(address: Address): string {
  if ('path' in address) return `unix:${address.path}`;
  return `tcp:${address.host?.includes(':') ? `[${address.host}]` : address.host}:${address.port}`;
}
