import { Buffer } from 'node:buffer';
import type { OnReadOpts } from 'node:net';

const BULK_SIZE = 256 * 1024;
/** Small reads land here and are copied out at once, so all sockets and FIFOs can share it. */
export const SCRATCH: Buffer = Buffer.allocUnsafeSlow(64 * 1024);

/**
 * A socket's `onread`. Node would take 64 KiB of fresh memory for every read. This takes none for a
 * conversation, and reads a flood in larger pieces, each handed over with the buffer that it landed in.
 */
export function readingInto(deliver: (chunk: Buffer) => void): OnReadOpts {
  let buffer = SCRATCH;
  return {
    buffer: () => buffer,
    callback(count): boolean {
      const landed = buffer.subarray(0, count);
      const handsOver = buffer !== SCRATCH && count >= BULK_SIZE / 4;
      if (handsOver || count === SCRATCH.length) buffer = Buffer.allocUnsafeSlow(BULK_SIZE);
      else buffer = SCRATCH;
      deliver(handsOver ? landed : Buffer.from(landed));
      return true;
    },
  };
}
