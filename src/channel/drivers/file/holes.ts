// A writer that does not append, as in `app > log`, keeps its position when the log is truncated. Its next write
// then leaves a hole before it, which reads as NULs.
import { Buffer } from 'node:buffer';
import type { FileHandle } from 'node:fs/promises';
import { readChunk } from './read-ahead.js';

/** Real data may start with fewer NULs than this, as a length or UTF-16 does. */
export const MIN_HOLE = 8;
const SCAN_SIZE = 512 * 1024;

/**
 * Where the data of a file starts: after its leading NULs, if there are at least `minHole` of them.
 * Undefined while the file is empty.
 */
export async function dataStart(file: FileHandle, minHole: number): Promise<number | undefined> {
  const nuls = Buffer.alloc(SCAN_SIZE);
  for (let at = 0; ; ) {
    const chunk = await readChunk(file, SCAN_SIZE, at);
    if (chunk.length === 0) return at === 0 ? undefined : 0;
    if (!chunk.equals(nuls.subarray(0, chunk.length))) {
      const run = at + chunk.findIndex((byte) => byte !== 0);
      if (run < minHole) return 0;
      // If the reader had kept up, the hole ends where it was, and a few further NULs belong to the data.
      return minHole > MIN_HOLE && run < minHole + MIN_HOLE ? minHole : run;
    }
    at += chunk.length;
  }
}
