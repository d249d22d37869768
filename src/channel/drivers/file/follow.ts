import { Buffer } from 'node:buffer';
import type { FileHandle } from 'node:fs/promises';
import { resolve } from 'node:path';
import { EMPTY } from '../../../helpers/bytes.js';
import { fs } from '../../../helpers/lazy.js';
import { ignore } from '../../../helpers/waiting.js';
import { channelOver } from '../../channel.js';
import type { Channel, Driver, Origin } from '../../types.js';
import { naming } from '../system-error.js';
import { ChunkSize } from './chunk-size.js';
import { seekTarget } from './driver.js';
import { dataStart, MIN_HOLE } from './holes.js';
import { readChunk } from './read-ahead.js';
import { Rotation } from './rotation.js';
import { FileWatch } from './watch.js';

/** This many bytes are read a second time. A file that was emptied and has grown again differs in them. */
const OVERLAP = 1024;
/** The wait while a seek or tell is queued. With no wait at all, the reads would never let it have its turn. */
const HURRIED_WAIT_MS = 1;

/** A channel that follows `path`, which `handle` has open. */
export function followFile(path: string, handle: FileHandle, terminator: Buffer): Channel {
  const file = new FollowedFile(path, handle, terminator);
  const channel = channelOver(file, handle);
  const { seek, tell } = channel;
  // The channel lets a pending read of its driver finish before it moves, so the driver must hear of the move first.
  channel.seek = (offset, origin) => file.hurryFor(seek.call(channel, offset, origin));
  channel.tell = () => file.hurryFor(tell.call(channel));
  return channel;
}

/**
 * A file whose end is a wait. Each call of `read` either reads or waits, and an empty chunk has the channel
 * call again. So the channel always knows which it is, and a wait that nobody needs any more dies away.
 *
 *   reading ──▶ waiting    at the end of the file
 *   waiting ──▶ reading    at a change, a seek, or when it is time to look again
 *   either  ──▶ closed
 */
class FollowedFile implements Driver {
  readonly #path: string;
  readonly #terminator: Buffer;
  readonly #files: Rotation;
  readonly #watch: FileWatch;
  readonly #sizes = new ChunkSize();
  #state: 'reading' | 'waiting' | 'closed' = 'reading';
  #position = 0;
  /** The bytes just before the position. */
  #overlap = EMPTY;
  /** At the start of a file, how many NULs there would be a hole. Zero if none is expected. */
  #minHole = 0;
  #movesDue = 0;

  constructor(path: string, handle: FileHandle, terminator: Buffer) {
    // The working folder may change, and `fs` takes a URL too.
    this.#path = typeof path === 'string' ? resolve(path) : fs().realpathSync(path);
    this.#files = new Rotation(this.#path, handle);
    this.#watch = new FileWatch(this.#path, () => void this.#files.look().catch(ignore));
    this.#terminator = terminator;
    this.#startOver(0);
  }

  get waitsForPeer(): boolean {
    return this.#state === 'waiting';
  }

  async read(): Promise<Buffer> {
    if (this.#state === 'waiting') {
      await this.#watch.wait(this.#movesDue > 0 ? HURRIED_WAIT_MS : undefined);
      this.#become('reading');
      return EMPTY;
    }
    try {
      return await this.#readOn();
    } catch (error) {
      throw naming(this.#path, error);
    }
  }

  async seek(offset: number, origin: Origin): Promise<number> {
    const file = this.#files.current;
    const target = await seekTarget(file, this.#position, offset, origin);
    if (target === this.#position) return target;
    const size = Math.min(target, OVERLAP);
    const overlap = await readChunk(file, size, target - size);
    // Past the end, the position would pass for that of a truncated file.
    if (overlap.length < size) return this.seek(0, 'end');
    this.#moveTo(target, overlap);
    this.#become('reading');
    return target;
  }

  /** Keeps waits short until `move` is done. */
  hurryFor(move: Promise<number>): Promise<number> {
    this.#movesDue++;
    this.#watch.wake();
    return move.finally(() => this.#movesDue--);
  }

  close(): Promise<unknown> {
    this.#state = 'closed';
    this.#watch.close();
    return this.#files.close();
  }

  async #readOn(): Promise<Buffer> {
    const chunk = await this.#readCurrent();
    if (chunk.length > 0) return chunk;
    if (!(await this.#files.isSuperseded())) {
      this.#become('waiting');
      return EMPTY;
    }
    // The writer may have added to the old file since the read above.
    const rest = await this.#readCurrent();
    if (rest.length > 0 || this.#state === 'closed') return rest;
    this.#watch.renew();
    await this.#files.advance();
    return this.#startOver(0);
  }

  async #readCurrent(): Promise<Buffer> {
    if (this.#minHole > 0) {
      const start = await dataStart(this.#files.current, this.#minHole);
      if (start === undefined) return EMPTY;
      this.#moveTo(start, EMPTY);
    }
    const seen = this.#overlap;
    const size = seen.length + this.#sizes.next();
    const bytes = await readChunk(this.#files.current, size, this.#position - seen.length);
    if (!seen.equals(bytes.subarray(0, seen.length))) {
      const terminator = this.#startOver(this.#position);
      return terminator.length > 0 ? terminator : this.#readCurrent();
    }
    const chunk = bytes.subarray(seen.length);
    this.#sizes.got(chunk.length);
    this.#moveTo(this.#position + chunk.length, Buffer.from(bytes.subarray(-OVERLAP)));
    return chunk;
  }

  /** Goes to the start of a file that was truncated from `oldSize`, or is new. Returns what the last line lacks. */
  #startOver(oldSize: number): Buffer {
    const terminator = this.#terminator;
    const isText = terminator.length > 0;
    const endsMidLine =
      this.#overlap.length > 0 && !this.#overlap.subarray(-terminator.length).equals(terminator);
    this.#moveTo(0, EMPTY);
    if (oldSize >= MIN_HOLE) this.#minHole = oldSize;
    else if (isText) this.#minHole = MIN_HOLE;
    return isText && endsMidLine ? Buffer.from(terminator) : EMPTY;
  }

  #moveTo(position: number, overlap: Buffer): void {
    this.#minHole = 0;
    this.#position = position;
    this.#overlap = overlap;
  }

  #become(state: 'reading' | 'waiting'): void {
    if (this.#state !== 'closed') this.#state = state;
  }
}
