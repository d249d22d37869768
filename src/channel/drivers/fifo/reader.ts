import { constants, readSync } from 'node:fs';
import { Socket, type SocketConstructorOpts } from 'node:net';
import { hasCode } from '../../../helpers/errors.js';
import { type Deferred, deferred } from '../../../helpers/waiting.js';
import { socketsHaveDescriptors } from '../../../platform/descriptors.js';
import { type Handover, openForSocket } from '../../../platform/handover.js';
import type { MaybePromise } from '../../types.js';
import { SCRATCH } from '../socket/buffers.js';
import { askUntil, inputTest } from './polling.js';

/** The reading end of a FIFO. It never blocks: a socket over the descriptor tells when there is input. */
export class FifoReader {
  readonly #path: string;
  readonly #reopens: boolean;
  /** Takes the place of the watcher where there can be none. */
  readonly #hasInput = socketsHaveDescriptors() ? undefined : inputTest();
  #pipe: Handover | undefined;
  /** Owns the descriptor, once there has been a need to wait. */
  #watcher: Socket | undefined;
  /** Until a writer has come, a read cannot tell "not yet" from the end. Only waiting can. */
  #sawWriter = false;
  #waiting: Deferred<Buffer | null> | undefined;
  #ended = false;

  constructor(path: string, reopens: boolean) {
    this.#path = path;
    this.#reopens = reopens;
  }

  /** A pipe drops its contents when its last descriptor closes, so a new one opens before the old one goes. */
  async open(): Promise<void> {
    const pipe = await openForSocket(this.#path, constants.O_RDONLY | constants.O_NONBLOCK);
    if (this.#ended) pipe.close();
    else this.#replace(pipe);
  }

  read(): MaybePromise<Buffer | null> {
    if (this.#ended) return null;
    if (!this.#pipe) return this.open().then(() => this.read());
    if (this.#sawWriter) {
      try {
        const count = readSync(this.#pipe.fd, SCRATCH, 0, SCRATCH.length, null);
        return count > 0 ? this.#chunk(count) : this.#atEnd();
      } catch (error) {
        if (!hasCode(error, 'EAGAIN')) throw error;
      }
    }
    if (this.#hasInput) return this.#poll(this.#hasInput);
    this.#waiting = deferred();
    // Making a watcher takes a while, so the caller's answer to the last record goes out first.
    if (this.#watcher) this.#watcher.resume();
    else setImmediate(() => this.#watch());
    return this.#waiting.promise;
  }

  close(): void {
    this.#ended = true;
    this.#replace(undefined);
    this.#waiting?.resolve(null);
  }

  #chunk(count: number): Buffer {
    this.#sawWriter = true;
    return Buffer.from(SCRATCH.subarray(0, count));
  }

  async #atEnd(): Promise<null> {
    // A watcher reads no further than one end, and the next record needs a fresh descriptor.
    if (!this.#reopens && !this.#watcher) return null;
    // If it fails, this record is still whole. The next read tries again, and reports what is wrong.
    await this.open().catch(() => this.#replace(undefined));
    if (this.#reopens) return null;
    // As on a descriptor that a shell holds open, a later writer can come, and until then it is the end again.
    this.#sawWriter = true;
    this.#ended = this.#pipe === undefined;
    return null;
  }

  #replace(pipe: Handover | undefined): void {
    const watcher = this.#watcher;
    // Closing one takes a while too, and a caller may need a turn to answer.
    if (watcher && pipe) setImmediate(() => setImmediate(() => watcher.destroy()));
    else if (watcher) watcher.destroy();
    else this.#pipe?.close();
    this.#pipe = pipe;
    this.#watcher = undefined;
    this.#sawWriter = false;
  }

  async #poll(hasInput: (fd: number) => boolean): Promise<Buffer | null> {
    await askUntil(() => !this.#pipe || hasInput(this.#pipe.fd));
    this.#sawWriter = true;
    return this.read();
  }

  #watch(): void {
    const fd = this.#pipe?.release();
    if (fd === undefined) return;
    const callback = (count: number): boolean => {
      this.#waiting?.resolve(this.#chunk(count));
      return false;
    };
    // Half open, so that it keeps the descriptor past the end of input, until the next one is open.
    const options = { fd, allowHalfOpen: true, onread: { buffer: SCRATCH, callback } };
    const watcher = new Socket(options as SocketConstructorOpts);
    watcher.on('end', () => this.#watcher === watcher && this.#atEnd().then(this.#waiting?.resolve));
    watcher.on('error', (error) => this.#waiting?.reject(error));
    this.#watcher = watcher.resume();
  }
}
