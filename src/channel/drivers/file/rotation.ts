import type { BigIntStats } from 'node:fs';
import type { FileHandle } from 'node:fs/promises';
import { hasCode } from '../../../helpers/errors.js';
import { fs } from '../../../helpers/lazy.js';
import { ignore } from '../../../helpers/waiting.js';

/** How many rotations a reader may fall behind. Each holds a descriptor. */
const MAX_SUCCESSORS = 64;

/** The files that one path has named, oldest first. Each is opened as it appears, since it may soon be gone. */
export class Rotation {
  readonly #path: string;
  readonly #files: FileHandle[];
  /** The last step that was asked for. Steps take turns, so that no file is opened twice. */
  #turn: Promise<unknown> = Promise.resolve();
  #closed = false;

  constructor(path: string, first: FileHandle) {
    this.#path = path;
    this.#files = [first];
  }

  get current(): FileHandle {
    return this.#files[0] as FileHandle;
  }

  /** Opens what the path names now, if that is new. */
  look(): Promise<void> {
    return this.#inTurn(async () => {
      if (this.#closed || this.#files.length > MAX_SUCCESSORS) return;
      const { stat, open } = fs().promises;
      const named = await stat(this.#path, { bigint: true }).catch(unlessMissing);
      if (!named?.isFile() || (await this.#holds(named))) return;
      // A new log may get its owner a moment later. Until it has data, nothing is missed.
      const file = await open(this.#path).catch(named.size > 0 ? unlessMissing : ignore);
      if (!file) return;
      if (await this.#holds(await file.stat({ bigint: true }))) await file.close();
      else this.#files.push(file);
    });
  }

  /** Whether the writer has moved to a newer file. It keeps writing to the old one for a while after a rotation. */
  async isSuperseded(): Promise<boolean> {
    await this.look();
    const [, next, later] = this.#files;
    return next !== undefined && (later !== undefined || (await next.stat()).size > 0);
  }

  advance(): Promise<void> {
    return this.#inTurn(async () => this.#files.shift()?.close());
  }

  close(): Promise<unknown> {
    this.#closed = true;
    return this.#inTurn(() => Promise.all(this.#files.map((file) => file.close())));
  }

  async #holds({ dev, ino }: BigIntStats): Promise<boolean> {
    const held = await Promise.all(this.#files.map((file) => file.stat({ bigint: true })));
    return held.some((stats) => stats.dev === dev && stats.ino === ino);
  }

  #inTurn<T>(step: () => Promise<T>): Promise<T> {
    const result = this.#turn.then(step);
    this.#turn = result.catch(ignore);
    return result;
  }
}

function unlessMissing(error: unknown): undefined {
  // Windows keeps the name of a removed file while it is open, but refuses access to it.
  if (process.platform === 'win32' && hasCode(error, 'EPERM')) return;
  if (!hasCode(error, 'ENOENT', 'ENOTDIR', 'ESTALE')) throw error;
}
