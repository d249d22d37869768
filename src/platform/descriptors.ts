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

// Node opens /dev/null, for reading and writing, in place of a standard descriptor that was closed. Programs that
// discard a child's output do just the same, but a shell does not. So this can only tell under a shell, on Linux.

const SHELL = /^(a|ba|da|k|mk|z|fi)?sh\n$/;
/** The last octal digit of the flags is 2 for O_RDWR. */
const OPEN_BOTH_WAYS = /^flags:\s*\d*2$/m;

/** Whether a shell has started this process with `fd` closed, as `>&-` does. */
export function wasClosedByShell(fd: number): boolean {
  const { readFileSync, readlinkSync } = fs();
  const isStandIn = (pid: number | 'self'): boolean =>
    readProc(readlinkSync, `${pid}/fd/${fd}`) === '/dev/null' &&
    OPEN_BOTH_WAYS.test(readProc(readFileSync, `${pid}/fdinfo/${fd}`));
  const parent = process.ppid;
  return isStandIn('self') && SHELL.test(readProc(readFileSync, `${parent}/comm`)) && !isStandIn(parent);
}

function readProc(read: (path: string, encoding: 'utf8') => string, path: string): string {
  try {
    return read(`/proc/${path}`, 'utf8');
  } catch {
    return '';
  }
}
