// What the TLS layer needs of Node's sockets that is not public API.
import { Socket } from 'node:net';
import type { TLSSocket } from 'node:tls';

/**
 * Has a socket call `onEnd` within the very call that brings the peer's close_notify. Its 'end' event would come a tick
 * later, after the socket had swallowed the plain bytes that follow. Returns a function that takes the decrypted data.
 *
 * This replaces the socket's `push`. If a runtime fills the socket's buffer in another way, the public calls serve instead.
 */
export function interceptInput(socket: TLSSocket, onEnd: () => void): () => Buffer[] {
  const decrypted: Buffer[] = [];
  socket.push = (chunk: Buffer | null): boolean => {
    if (chunk) decrypted.push(chunk);
    else onEnd();
    return true;
  };
  socket.once('end', onEnd);
  return () => {
    const bypassedPush = socket.readableLength > 0;
    if (bypassedPush) decrypted.push(socket.read());
    return decrypted.splice(0);
  };
}

/** The name that a socket was connected to, from where `tls.connect` itself takes it. Failing that, the address. */
export function connectedHost(base: unknown): string | undefined {
  if (!(base instanceof Socket)) return undefined;
  return (base as { _host?: string | null })._host ?? base.remoteAddress;
}
