import { attempt } from '../helpers/errors.js';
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

/** When stdout is a file, Node drops what a full disk leaves of a write, and says nothing. */
export function noticeShortWrites(fail: (error: unknown) => never): void {
  if (!isOverFile(process.stdout)) return;
  process.stdout._write = (data: Buffer, _encoding, done): void => {
    try {
      writeWhole(1, data);
    } catch (error) {
      fail(error);
    }
    done();
  };
}

const SHELL = /^(a|ba|da|k|mk|z|fi)?sh\n$/;
/** The last octal digit of the flags is 2 for O_RDWR. */
const OPEN_BOTH_WAYS = /^flags:\s*\d*2$/m;

/**
 * Whether a shell has started this process with `fd` closed, as `>&-` does. Node then opens /dev/null in its place,
 * for reading and writing. Programs that discard a child's output do the same, but a shell does not.
 */
export function wasClosedByShell(fd: number): boolean {
  const isStandIn = (pid: number | 'self'): boolean =>
    attempt(() => fs().readlinkSync(`/proc/${pid}/fd/${fd}`)) === '/dev/null' &&
    OPEN_BOTH_WAYS.test(readProc(pid, `fdinfo/${fd}`));
  const parent = process.ppid;
  return isStandIn('self') && SHELL.test(readProc(parent, 'comm')) && !isStandIn(parent);
}

/** One of Linux's files about a process. It is empty if the process has gone, or there is no /proc. */
export function readProc(pid: number | 'self', name: string): string {
  return attempt(() => fs().readFileSync(`/proc/${pid}/${name}`, 'latin1')) ?? '';
}
