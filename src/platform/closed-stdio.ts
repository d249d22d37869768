// Node opens /dev/null, for reading and writing, in place of a standard descriptor that was closed. Programs that
// discard a child's output do just the same, but a shell does not. So this can only tell under a shell, on Linux.
import { readFileSync, readlinkSync } from 'node:fs';

const SHELL = /^(a|ba|da|k|mk|z|fi)?sh\n$/;
/** The last octal digit of the flags is 2 for O_RDWR. */
const OPEN_BOTH_WAYS = /^flags:\s*\d*2$/m;

/** Whether a shell has started this process with `fd` closed, as `>&-` does. */
export function wasClosedByShell(fd: number): boolean {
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
