import type { Writable } from 'node:stream';
import { hasCode, isPeerGone } from '../../helpers/errors.js';
import { type Deferred, deferred } from '../../helpers/waiting.js';
import { brokenPipe } from './system-error.js';

/** Writes to a Node stream, one chunk at a time. */
export class StreamWriter {
  readonly #stream: Writable;
  #waiting: Deferred<void> | undefined;
  /** The callbacks that the stream still owes. */
  #owed = 0;
  #failure: { error: unknown } | undefined;

  constructor(stream: Writable) {
    this.#stream = stream;
  }

  /**
   * Listens for failures that no callback would report, and returns a function that stops listening.
   * A socket calls every write back, so it can do without, if something else takes its `error` event.
   */
  watch(): () => void {
    const onError = (error: unknown): void => this.#fail(error);
    const onClose = (): void => this.#failAsClosed();
    const stream = this.#stream.on('error', onError).on('close', onClose);
    return () => {
      stream.off('close', onClose);
      // The event for a failed write may still be on its way.
      if (!this.#failure && this.#owed === 0) stream.off('error', onError);
    };
  }

  write(data: Buffer): Promise<void> | undefined {
    const stream = this.#stream;
    this.#begin();
    stream.write(data, this.#onDone);
    // Usually the system has taken it all already, and only the callback is left to come.
    return stream.writableLength === 0 && !stream.errored ? undefined : this.#wait();
  }

  end(): Promise<void> | undefined {
    // A peer that has gone needs no telling that nothing more will come.
    if (this.#stream.writableEnded || this.#stream.destroyed) return undefined;
    this.#begin();
    this.#stream.end(this.#onDone);
    return this.#wait().catch((error) => {
      if (!isPeerGone(error, 'ENOTCONN')) throw error;
    });
  }

  #begin(): void {
    if (this.#stream.destroyed || this.#stream.writableEnded) this.#failAsClosed();
    if (this.#failure) throw this.#failure.error;
    this.#owed++;
  }

  #wait(): Promise<void> {
    this.#waiting = deferred();
    return this.#waiting.promise;
  }

  readonly #onDone = (error?: Error | null): void => {
    this.#owed--;
    // Node reports success for a write that a socket's destruction has cut off.
    const cutOff = this.#stream.destroyed && (this.#waiting || error);
    const failure = this.#stream.errored ?? (cutOff ? brokenPipe() : error);
    if (failure) return void this.#fail(failure);
    if (this.#owed > 0) return;
    this.#waiting?.resolve();
    this.#waiting = undefined;
  };

  #failAsClosed(): void {
    this.#fail(this.#stream.errored ?? brokenPipe());
  }

  #fail(error: unknown): void {
    // Windows has codes of its own for a peer that has gone.
    this.#failure ??= { error: hasCode(error, 'ECANCELED', 'EOF', 'ECONNABORTED') ? brokenPipe() : error };
    this.#waiting?.reject(this.#failure.error);
    this.#waiting = undefined;
  }
}
