import type { Socket } from 'node:net';
import { hasCode } from '../../../helpers/errors.js';
import { fs, load } from '../../../helpers/lazy.js';
import { clearPollTimer, nowMs, setImmediate, setPollTimer } from '../../../helpers/turns.js';
import { type Deferred, deferred, ignore } from '../../../helpers/waiting.js';
import { fifosNeedPolling, pollUntil, wouldBlock, writeSlices } from '../../../platform/fifo-polling.js';
import type { MaybePromise } from '../../types.js';
import { StreamWriter } from '../stream-writer.js';
import { brokenPipe, naming } from '../system-error.js';

/** The system keeps a write to a pipe in one piece, beside those of other writers, only up to this size. */
export const PIPE_BUF: number = process.platform === 'linux' ? 4096 : 512;
/** A peer that takes turns with us is only moments from opening its end, so at first no timer is worth it. */
const EAGER_MS = 2;
const MAX_RETRY_MS = 50;

/** The writing end of a FIFO. Nothing tells of a reader's coming, so opening is tried again and again. */
export class FifoWriter {
  readonly #path: string;
  #fd: number | undefined;
  /** Owns the descriptor, once the pipe has been full. */
  #overflow: { socket: Socket; writer: StreamWriter } | undefined;
  #opened: Deferred<void> | undefined;
  #timer: NodeJS.Timeout | undefined;
  #closed = false;

  constructor(path: string) {
    this.#path = path;
  }

  /** Keeps trying, without keeping the process alive. A failure is left for the first write to meet. */
  openInBackground(): void {
    this.#retry(nowMs() - EAGER_MS);
  }

  write(data: Buffer): MaybePromise<void> {
    return this.#whenOpen(() => (this.#closed ? undefined : this.#writeNow(data)));
  }

  /** Waits for a reader, as only one that has opened the pipe can see its end. */
  endRecord(): MaybePromise<void> {
    return this.#whenOpen(() => this.#release());
  }

  /** The end of all output, which waits for a reader too. */
  end(): MaybePromise<void> {
    return this.#whenOpen(() => this.close(false));
  }

  /** With `tellsReader`, a reader that is already waiting sees the end, though nothing was written. */
  close(tellsReader: boolean): void {
    if (this.#closed) return;
    this.#closed = true;
    clearPollTimer(this.#timer);
    try {
      if (tellsReader && this.#fd === undefined) this.#tryOpen();
    } catch {
      // Then there is nobody to tell.
    }
    this.#release();
    this.#opened?.resolve();
  }

  #whenOpen(step: () => MaybePromise<void>): MaybePromise<void> {
    if (this.#closed || this.#fd !== undefined || this.#tryOpen()) return step();
    this.#opened = deferred();
    this.#retryLater(nowMs());
    return this.#opened.promise.then(step);
  }

  #release(): void {
    if (this.#overflow) this.#overflow.socket.destroy();
    else if (this.#fd !== undefined) fs().closeSync(this.#fd);
    this.#fd = this.#overflow = undefined;
  }

  #tryOpen(): boolean {
    try {
      const { O_WRONLY, O_NONBLOCK } = fs().constants;
      this.#fd = fs().openSync(this.#path, O_WRONLY | O_NONBLOCK);
      return true;
    } catch (error) {
      if (hasCode(error, 'ENXIO')) return false;
      throw error;
    }
  }

  #retry(since: number): void {
    if (this.#closed) return;
    try {
      if (this.#fd !== undefined || this.#tryOpen()) this.#opened?.resolve();
      else this.#retryLater(since);
    } catch (error) {
      this.#opened?.reject(error);
    }
  }

  #retryLater(since: number): void {
    const waited = nowMs() - since;
    clearPollTimer(this.#timer);
    if (waited < EAGER_MS) return void setImmediate(() => this.#retry(since));
    this.#timer = setPollTimer(() => this.#retry(since), Math.min(waited / 4, MAX_RETRY_MS));
    if (!this.#opened) this.#timer.unref();
  }

  async #writeByPolling(fd: number, data: Buffer): Promise<void> {
    for (let rest = data; rest.length > 0; ) {
      await pollUntil(() => {
        if (this.#closed) throw brokenPipe();
        const written = writeSlices(fd, rest, PIPE_BUF);
        rest = rest.subarray(written);
        return written > 0;
      });
    }
  }

  #writeNow(data: Buffer): Promise<void> | undefined {
    const fd = this.#fd as number;
    // A worker must not hand this descriptor to a socket: see platform/handover.ts.
    const polls = fifosNeedPolling() || !load('node:worker_threads').isMainThread;
    let written = 0;
    try {
      written = polls ? writeSlices(fd, data, PIPE_BUF) : fs().writeSync(fd, data);
    } catch (error) {
      if (!wouldBlock(error)) throw naming(this.#path, error);
    }
    if (written === data.length) return undefined;
    const rest = data.subarray(written);
    return (polls ? this.#writeByPolling(fd, rest) : this.#writeBySocket(fd, rest))?.catch((error) => {
      throw naming(this.#path, error);
    });
  }

  #writeBySocket(fd: number, data: Buffer): Promise<void> | undefined {
    if (!this.#overflow) {
      const { Socket } = load('node:net');
      const socket = new Socket({ fd, readable: false, writable: true });
      this.#overflow = { socket, writer: new StreamWriter(socket.on('error', ignore)) };
    }
    return this.#overflow.writer.write(data);
  }
}
