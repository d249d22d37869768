// The next chunk of a file is read while the reader works on this one, so that neither waits for the other.
// That chunk could be stale, so it is used only if the file has not changed since before its read.
import { Buffer } from 'node:buffer';
import type { Stats } from 'node:fs';
import type { FileHandle } from 'node:fs/promises';
import { fs } from '../../../helpers/lazy.js';
import { ChunkSize, filledPart, grown, KEEPING_UP_MS, MIN_CHUNK } from './chunk-size.js';

/** A file's times move in ticks, so a second change within one tick would not show in them. */
const TICK_MS = 20;
const COARSE_TICK_MS = 2000;

interface Ahead {
  readonly position: number;
  readonly before: Stats;
  /** Undefined if the read failed. It is then made again, when its error has someone to go to. */
  readonly chunk: Promise<Buffer | undefined>;
  /** Lets go of the chunk if nobody comes for it. */
  readonly expiry: NodeJS.Timeout;
}

/** Reads a file at given positions, and is quickest when each chunk follows the last. */
export class ReadAhead {
  readonly #handle: FileHandle;
  readonly #sizes = new ChunkSize();
  #ahead: Ahead | undefined;

  constructor(handle: FileHandle) {
    this.#handle = handle;
  }

  /** What is at `position` now; empty at the end. Null reads on from where a device is. */
  async read(position: number | null): Promise<Buffer> {
    const size = this.#sizes.next();
    const ahead = this.#take();
    const stats = size > MIN_CHUNK && position !== null ? settledStats(this.#handle.fd) : undefined;
    const usable = stats && ahead?.position === position && isUnchanged(ahead.before, stats);
    const chunk = (usable && (await ahead.chunk)) || (await readChunk(this.#handle, size, position));
    this.#sizes.got(chunk.length);
    const next = (position ?? 0) + chunk.length;
    if (stats && chunk.length === size && next < stats.size) this.#start(next, grown(size), stats);
    return chunk;
  }

  /** After a write, a seek or the close. */
  forget(): void {
    this.#take();
    this.#sizes.reset();
  }

  #start(position: number, size: number, before: Stats): void {
    const chunk = readChunk(this.#handle, size, position).catch(() => undefined);
    const expiry = setTimeout(() => this.#take(), KEEPING_UP_MS).unref();
    this.#ahead = { position, before, chunk, expiry };
  }

  #take(): Ahead | undefined {
    const ahead = this.#ahead;
    clearTimeout(ahead?.expiry);
    this.#ahead = undefined;
    return ahead;
  }
}

export async function readChunk(handle: FileHandle, size: number, position: number | null): Promise<Buffer> {
  const buffer = Buffer.allocUnsafeSlow(size);
  return filledPart(buffer, (await handle.read(buffer, 0, size, position)).bytesRead);
}

/** The file's size and times, unless it has changed so lately that they might miss the next change. */
function settledStats(fd: number): Stats | undefined {
  // Windows need not update the times until the writer closes the file.
  if (process.platform === 'win32') return undefined;
  const now = Date.now();
  const stats = fs().fstatSync(fd);
  const tick = stats.ctimeMs % 10 === 0 ? COARSE_TICK_MS : TICK_MS;
  return now - stats.ctimeMs > tick ? stats : undefined;
}

function isUnchanged(before: Stats, now: Stats): boolean {
  return before.size === now.size && before.ctimeMs === now.ctimeMs && before.mtimeMs === now.mtimeMs;
}
