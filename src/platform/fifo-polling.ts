// Where the event loop cannot wait for a FIFO, it is polled. Bun and Deno make no socket of a descriptor, and on
// macOS kqueue does not report that the last writer has closed.
import { hasCode } from '../helpers/errors.js';
import { fs } from '../helpers/lazy.js';
import { nowMs, setImmediate, setPollTimer } from '../helpers/turns.js';
import { OTHER_RUNTIME } from './runtime.js';

const EAGER_MS = 2;
const MAX_PAUSE_MS = 20;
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

/** Resolves once `isDone` says so. It asks eagerly at first, and then less and less often. */
export async function pollUntil(isDone: () => boolean): Promise<void> {
  const since = nowMs();
  while (!isDone()) {
    const waited = nowMs() - since;
    await new Promise((resolve) => {
      if (waited < EAGER_MS) setImmediate(resolve);
      else setPollTimer(resolve, Math.min(waited / 4, MAX_PAUSE_MS));
    });
  }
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
