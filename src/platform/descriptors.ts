import { fs } from '../helpers/lazy.js';
import { OTHER_RUNTIME } from './runtime.js';

/** A write that meets a full disk or a size limit is cut short, and only the next one tells why. */
export function writeWhole(fd: number, data: Uint8Array, position: number | null = null): void {
  for (let at = 0; at < data.length; ) {
    at += fs().writeSync(fd, data, at, data.length - at, position === null ? null : position + at);
  }
}

/** Whether stdin or stdout is a file or a device. Of a pipe, a terminal or a connection, Node makes a socket. */
export function isOverFile(stream: { fd?: number }): boolean {
  if (typeof stream.fd !== 'number' || 'setNoDelay' in stream) return false;
  if (OTHER_RUNTIME !== 'Bun') return true;
  // Bun makes no socket of a pipe, and a plain write to a full one fails with EAGAIN.
  const stats = fs().fstatSync(stream.fd);
  return !stats.isFIFO() && !stats.isSocket();
}

/** Bun and Deno imitate Node's sockets, but cannot be relied on to make one of a descriptor, or to tell its own. */
export function socketsHaveDescriptors(): boolean {
  return !OTHER_RUNTIME;
}

/** A socket's descriptor, which Node keeps private, or -1 if it has none or the runtime does not tell. */
export function descriptorOf(socket: object): number {
  return (socketsHaveDescriptors() ? (socket as { _handle?: { fd?: number } })._handle?.fd : undefined) ?? -1;
}
