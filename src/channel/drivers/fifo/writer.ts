import type { Socket } from 'node:net';
import { attempt, hasCode } from '../../../helpers/errors.js';
import { fs, load } from '../../../helpers/lazy.js';
import { pollUntil } from '../../../helpers/turns.js';
import { ignore } from '../../../helpers/waiting.js';
import { fifosNeedPolling, wouldBlock, writeSlices } from '../../../platform/fifo-polling.js';
import type { MaybePromise } from '../../types.js';
import { StreamWriter } from '../stream-writer.js';
import { brokenPipe, naming } from '../system-error.js';

/** The system keeps a write to a pipe in one piece, beside those of other writers, only up to this size. */
export const PIPE_BUF: number = process.platform === 'linux' ? 4096 : 512;

/** A reader may stay away for hours, and each try costs a system call and an exception. */
const MAX_RETRY_MS = 50;

/** The writing end of a FIFO. Nothing tells of a reader's coming, so opening is tried again and again. */
export class FifoWriter {
  readonly #path: string;
  #fd: number | undefined;
  /** Owns the descriptor, once the pipe has been full. */
  #overflow: { socket: Socket; writer: StreamWriter } | undefined;
  #closed = false;
  /** A call waits for the reader and polls by itself, so the polling in the background can stop. */
  #isAwaited = false;

  constructor(path: string) {
    this.#path = path;
  }

  /** Keeps trying, without keeping the process alive. A failure is left for the first write to meet. */
  openInBackground(): void {
    const isDone = (): boolean => this.#isAwaited || this.#isOpenOrClosed();
    pollUntil(isDone, { background: true, maxPauseMs: MAX_RETRY_MS }).catch(ignore);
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
    if (tellsReader && this.#fd === undefined) attempt(() => this.#tryOpen());
    this.#release();
  }

  #whenOpen(step: () => MaybePromise<void>): MaybePromise<void> {
    if (this.#isOpenOrClosed()) return step();
    this.#isAwaited = true;
    return pollUntil(this.#isOpenOrClosed, { maxPauseMs: MAX_RETRY_MS }).then(step);
  }

  readonly #isOpenOrClosed = (): boolean => this.#closed || this.#fd !== undefined || this.#tryOpen();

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
