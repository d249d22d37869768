import type { FileHandle } from 'node:fs/promises';
import { fs } from '../../../helpers/lazy.js';
import { writeWhole } from '../../../platform/descriptors.js';
import { beforeStart } from '../../errors.js';
import type { MaybePromise, Origin } from '../../types.js';
import { naming } from '../system-error.js';
import type { DirectWrites } from './direct-writes.js';
import { ReadAhead } from './read-ahead.js';

export interface FileSetUp {
  readonly path: string;
  readonly handle: FileHandle;
  readonly appends: boolean;
  /** Null for a device, which has none. */
  readonly position: number | null;
  readonly directWrites: DirectWrites | undefined;
}

/** An open file or device, with the one position that reading and writing share. */
export class OpenFile {
  readonly #setUp: FileSetUp;
  readonly #chunks: ReadAhead;
  #position: number | null;

  constructor(setUp: FileSetUp) {
    this.#setUp = setUp;
    this.#chunks = new ReadAhead(setUp.handle);
    this.#position = setUp.position;
  }

  async read(): Promise<Buffer | null> {
    const chunk = await this.#chunks.read(this.#position).catch(this.#fail);
    if (this.#position !== null) this.#position += chunk.length;
    return chunk.length > 0 ? chunk : null;
  }

  write(data: Buffer): MaybePromise<void> {
    const { directWrites } = this.#setUp;
    const pooled = (): Promise<void> => this.#writePooled(data).catch(this.#fail);
    this.#chunks.forget();
    return directWrites ? directWrites.write(() => this.#writeDirectly(data), pooled) : pooled();
  }

  async seek(offset: number, origin: Origin): Promise<number> {
    const target = await seekTarget(this.#setUp.handle, this.#position as number, offset, origin);
    if (target !== this.#position) this.#chunks.forget();
    this.#position = target;
    return target;
  }

  /** Some file systems tell of a failed write only now. */
  close(): Promise<void> {
    this.#chunks.forget();
    return this.#setUp.handle.close().catch(this.#fail);
  }

  #writeDirectly(data: Buffer): void {
    const { handle, appends } = this.#setUp;
    try {
      writeWhole(handle.fd, data, appends ? null : this.#position);
      this.#position = appends ? fs().fstatSync(handle.fd).size : (this.#position as number) + data.length;
    } catch (error) {
      this.#fail(error);
    }
  }

  async #writePooled(data: Buffer): Promise<void> {
    const { handle, appends } = this.#setUp;
    for (let at = 0; at < data.length; ) {
      const position = appends ? null : this.#position;
      const { bytesWritten } = await handle.write(data, at, data.length - at, position);
      if (this.#position !== null) this.#position += bytesWritten;
      at += bytesWritten;
    }
    if (appends && this.#position !== null) await this.seek(0, 'end');
  }

  readonly #fail = (error: unknown): never => {
    throw naming(this.#setUp.path, error);
  };
}

export async function seekTarget(
  handle: FileHandle,
  position: number,
  offset: number,
  origin: Origin,
): Promise<number> {
  const target = offset + (origin === 'end' ? (await handle.stat()).size : origin === 'start' ? 0 : position);
  if (target < 0) throw beforeStart(target);
  return target;
}
