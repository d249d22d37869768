import type { Socket, SocketConstructorOpts } from 'node:net';
import { SCRATCH } from '../../../helpers/bytes.js';
import { messageOf } from '../../../helpers/errors.js';
import { fs, load } from '../../../helpers/lazy.js';
import { pollUntil, setImmediate } from '../../../helpers/turns.js';
import { type Deferred, deferred } from '../../../helpers/waiting.js';
import { fifosNeedPolling, readinessTest, wouldBlock } from '../../../platform/fifo-polling.js';
import { type Handover, openForSocket, opensAsCopy } from '../../../platform/handover.js';
import { ChannelError } from '../../errors.js';
import type { MaybePromise } from '../../types.js';

/** The reading end of a FIFO. It never blocks: a socket over the descriptor tells when there is input. */
export class FifoReader {
  readonly #path: string;
  readonly #reopens: boolean;
  readonly #isReady: ((fd: number) => boolean) | undefined;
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
    try {
      this.#isReady = readinessTest();
    } catch (cause) {
      const message = `this runtime needs the C library to read a FIFO: ${messageOf(cause)}`;
      throw new ChannelError('UNSUPPORTED', message, { cause });
    }
  }

  /** A pipe drops its contents when its last descriptor closes, so a new one opens before the old one goes. */
  async open(): Promise<void> {
    const { O_RDONLY, O_NONBLOCK } = fs().constants;
    const pipe = await openForSocket(this.#path, O_RDONLY | O_NONBLOCK);
    if (this.#ended) pipe.close();
    else this.#replace(pipe);
  }

  read(): MaybePromise<Buffer | null> {
    if (this.#ended) return null;
    if (!this.#pipe) return this.open().then(() => this.read());
    const input = this.#sawWriter ? this.#readNow(this.#pipe.fd) : undefined;
    if (input) return input;
    if (fifosNeedPolling()) return this.#poll();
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

  /** A chunk or the end, or undefined if there is neither yet. */
  #readNow(fd: number): Buffer | Promise<null> | undefined {
    try {
      const count = fs().readSync(fd, SCRATCH, 0, SCRATCH.length, null);
      if (count > 0) return this.#chunk(count);
      return this.#sawWriter ? this.#atEnd() : undefined;
    } catch (error) {
      if (!wouldBlock(error)) throw error;
      // Only a pipe that has a writer says this.
      this.#sawWriter = true;
      return undefined;
    }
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
    // A pipe that the shell has opened for us has had its writer.
    this.#sawWriter = opensAsCopy(this.#path);
  }

  async #poll(): Promise<Buffer | null> {
    let input: Buffer | Promise<null> | undefined;
    await pollUntil(() => {
      if (!this.#pipe) return true;
      if (this.#isReady?.(this.#pipe.fd)) this.#sawWriter = true;
      input = this.#readNow(this.#pipe.fd);
      return input !== undefined;
    });
    return input ?? null;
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
    const { Socket } = load('node:net');
    const watcher = new Socket(options as SocketConstructorOpts);
    watcher.on('end', () => this.#watcher === watcher && this.#atEnd().then(this.#waiting?.resolve));
    watcher.on('error', (error) => this.#waiting?.reject(error));
    this.#watcher = watcher.resume();
  }
}
