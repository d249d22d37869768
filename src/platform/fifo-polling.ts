// Where the event loop cannot wait for a FIFO, it is polled. Bun and Deno make no socket of a descriptor, and on
// macOS kqueue does not report that the last writer has closed.
import { hasCode } from '../helpers/errors.js';
import { fs } from '../helpers/lazy.js';
import { OTHER_RUNTIME } from './runtime.js';

const POLLIN = 1;

type Poll = (request: Int32Array, count: number, timeout: number) => number;

interface NativeCalls {
  dlopen(library: string, symbols: object): { symbols: { poll: Poll } };
}

export function fifosNeedPolling(): boolean {
  return OTHER_RUNTIME !== undefined || process.platform === 'darwin';
}

export function wouldBlock(error: unknown): boolean {
  return hasCode(error, 'EAGAIN') || (error as Error).name === 'WouldBlock';
}

let poll: Poll | undefined;

/**
 * Returns a test of whether a FIFO has input or has ended, if the runtime can call the C library. A read alone
 * cannot tell a writer that came and left without writing from one that is yet to come.
 */
export function readinessTest(): ((fd: number) => boolean) | undefined {
  const { Bun, Deno } = globalThis as { Bun?: { FFI: NativeCalls }; Deno?: NativeCalls };
  const library = process.platform === 'darwin' ? 'libSystem.B.dylib' : 'libc.so.6';
  const signature = Bun
    ? { args: ['ptr', 'usize', 'i32'], returns: 'i32' }
    : { parameters: ['buffer', 'usize', 'i32'], result: 'i32' };
  poll ??= (Bun?.FFI ?? Deno)?.dlopen(library, { poll: signature }).symbols.poll;
  const ask = poll;
  return ask && ((fd) => ask(Int32Array.of(fd, POLLIN), 1, 0) > 0);
}

/** Writes what fits, in slices that a pipe takes whole or not at all: Deno does not tell of a partial write. */
export function writeSlices(fd: number, data: Buffer, sliceSize: number): number {
  let written = 0;
  try {
    while (written < data.length) written += fs().writeSync(fd, data.subarray(written, written + sliceSize));
  } catch (error) {
    if (!wouldBlock(error)) throw error;
  }
  return written;
}
