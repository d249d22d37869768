// What the TLS layer needs of Node's sockets that is not public API.
import { Socket } from 'node:net';
import type { TLSSocket } from 'node:tls';

/**
 * Replaces a socket's `push`, so that `onInput` gets its data, and null for the peer's close_notify, within the call that
 * brings them. The 'end' event would come a tick later, after the socket had swallowed the plain bytes that follow.
 *
 * No public call can do that. So on a runtime where input gets past this, `onBypass` must refuse to go on.
 */
export function interceptInput(
  socket: TLSSocket,
  onInput: (chunk: Buffer | null) => void,
  onBypass: () => void,
): void {
  socket.push = (chunk: Buffer | null): boolean => {
    onInput(chunk);
    return true;
  };
  socket.once('data', onBypass).once('end', onBypass);
}

/** The name that a socket was connected to, from where `tls.connect` itself takes it. Failing that, the address. */
export function connectedHost(base: unknown): string | undefined {
  if (!(base instanceof Socket)) return undefined;
  return (base as { _host?: string | null })._host ?? base.remoteAddress;
}
