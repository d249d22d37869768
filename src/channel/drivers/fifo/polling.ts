// How a FIFO is waited for where no socket can be made of its descriptor, as under Bun and Deno.
import { writeSync } from 'node:fs';
import { hasCode, messageOf } from '../../../helpers/errors.js';
import { setPollTimer } from '../../../helpers/turns.js';
import { ChannelError } from '../../errors.js';

const EAGER_MS = 2;
const MAX_PAUSE_MS = 20;
const POLLIN = 1;

type Poll = (request: Int32Array, count: number, timeout: number) => number;

interface NativeCalls {
  dlopen(library: string, symbols: object): { symbols: { poll: Poll } };
}

/** Resolves once `isDone` says so. It asks eagerly at first, and then less and less often. */
export async function askUntil(isDone: () => boolean): Promise<void> {
  const since = performance.now();
  while (!isDone()) {
    const waited = performance.now() - since;
    await new Promise((resolve) => {
      if (waited < EAGER_MS) setImmediate(resolve);
      else setPollTimer(resolve, Math.min(waited / 4, MAX_PAUSE_MS));
    });
  }
}

let poll: Poll | undefined;

/**
 * Returns a test of whether a FIFO has input or has ended. It asks the C library, since a read
 * cannot tell a writer that came and went without a word from one that is yet to come.
 */
export function inputTest(): (fd: number) => boolean {
  poll ??= loadPoll();
  const ask = poll;
  return (fd) => ask(Int32Array.of(fd, POLLIN), 1, 0) > 0;
}

function loadPoll(): Poll {
  const { Bun, Deno } = globalThis as { Bun?: { FFI: NativeCalls }; Deno?: NativeCalls };
  const library = process.platform === 'darwin' ? 'libSystem.B.dylib' : 'libc.so.6';
  const signature = Bun
    ? { args: ['ptr', 'usize', 'i32'], returns: 'i32' }
    : { parameters: ['buffer', 'usize', 'i32'], result: 'i32' };
  try {
    return ((Bun?.FFI ?? Deno) as NativeCalls).dlopen(library, { poll: signature }).symbols.poll;
  } catch (cause) {
    const message = `this runtime needs the C library to read a FIFO: ${messageOf(cause)}`;
    throw new ChannelError('UNSUPPORTED', message, { cause });
  }
}

/** Writes what fits, in pieces that a pipe takes whole or not at all: Deno does not tell of a partial write. */
export function writePieces(fd: number, data: Buffer, pieceSize: number): number {
  let written = 0;
  try {
    while (written < data.length) written += writeSync(fd, data.subarray(written, written + pieceSize));
  } catch (error) {
    if (!hasCode(error, 'EAGAIN') && (error as Error).name !== 'WouldBlock') throw error;
  }
  return written;
}
