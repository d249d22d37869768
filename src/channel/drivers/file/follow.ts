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
import { readChunk } from './read-ahead.js';
import { Rotation } from './rotation.js';
import { FileWatch } from './watch.js';

/** So many bytes are read a second time. A file that was emptied and has grown again differs in them. */
const OVERLAP = 1024;
/** A seek or tell gets its turn only during a wait, so that is cut short but not left out. */
const HURRIED_WAIT_MS = 1;

/** A channel that follows `path`, which `handle` has open. */
export function followFile(path: string, handle: FileHandle): Channel {
  const file = new FollowedFile(path, handle);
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
  readonly #files: Rotation;
  readonly #watch: FileWatch;
  readonly #sizes = new ChunkSize();
  #state: 'reading' | 'waiting' | 'closed' = 'reading';
  #position = 0;
  /** The bytes just before the position. */
  #overlap = EMPTY;
  #movesDue = 0;

  constructor(path: string, handle: FileHandle) {
    // The working folder may change, and `fs` takes a URL too.
    this.#path = typeof path === 'string' ? resolve(path) : fs().realpathSync(path);
    this.#files = new Rotation(this.#path, handle);
    this.#watch = new FileWatch(this.#path, () => void this.#files.look().catch(ignore));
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
    // The writer's last words there may have come since the read above.
    const rest = await this.#readCurrent();
    if (rest.length > 0 || this.#state === 'closed') return rest;
    this.#watch.renew();
    await this.#files.advance();
    this.#moveTo(0, EMPTY);
    return EMPTY;
  }

  async #readCurrent(): Promise<Buffer> {
    const seen = this.#overlap;
    const size = seen.length + this.#sizes.next();
    const bytes = await readChunk(this.#files.current, size, this.#position - seen.length);
    if (!seen.equals(bytes.subarray(0, seen.length))) {
      this.#moveTo(0, EMPTY);
      return this.#readCurrent();
    }
    const chunk = bytes.subarray(seen.length);
    this.#sizes.got(chunk.length);
    this.#moveTo(this.#position + chunk.length, Buffer.from(bytes.subarray(-OVERLAP)));
    return chunk;
  }

  #moveTo(position: number, overlap: Buffer): void {
    this.#position = position;
    this.#overlap = overlap;
  }

  #become(state: 'reading' | 'waiting'): void {
    if (this.#state !== 'closed') this.#state = state;
  }
}
