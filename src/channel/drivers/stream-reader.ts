import type { Readable } from 'node:stream';
import { FifoList } from '../../helpers/fifo-list.js';
import { queueMicrotask } from '../../helpers/turns.js';
import type { Ending, Outcome } from '../../platform/socket-ending.js';
import type { MaybePromise } from '../types.js';
import { systemError } from './system-error.js';

/** What a base may add to the reading of its stream. */
export interface ReaderHooks {
  /** The stream is read only while somebody waits, so it never keeps the process alive. */
  readonly pausesAtOnce?: boolean;
  /** Corrects what the stream reports as its end. */
  checkEnding?(reported: Outcome): Ending;
  onStreamClosed?(): void;
}

/** Pulls chunks from a Node stream. The stream flows only while its chunks are taken as they come. */
export class StreamReader {
  readonly #stream: Readable;
  readonly #hooks: ReaderHooks;
  readonly #chunks = new FifoList<Uint8Array>();
  /** Settles the read that is waiting. An idle connection holds this, so it is no larger than it must be. */
  #answer: ((chunk: MaybePromise<Uint8Array | null>) => void) | undefined;
  #outcome: Outcome | undefined;

  constructor(stream: Readable, hooks: ReaderHooks) {
    this.#stream = stream;
    this.#hooks = hooks;
    stream.pause().on('data', this.#onData).on('end', this.#onEnd).on('close', this.#onClose);
    stream.on('error', this.#onError);
    if (stream.readableEnded) this.#outcome = 'ended';
    else if (stream.destroyed) this.#failAsDestroyed();
  }

  read(): MaybePromise<Uint8Array | null> {
    const chunk = this.#chunks.shift();
    if (chunk) return chunk;
    if (this.#outcome === 'ended') return null;
    if (this.#outcome) throw this.#outcome.error;
    if (!this.#stream.readableFlowing) this.#stream.resume();
    return new Promise((resolve) => {
      this.#answer = resolve;
    });
  }

  /** Stops listening, and leaves the stream paused. */
  detach(): void {
    this.#stream.off('data', this.#onData).off('end', this.#onEnd).off('close', this.#onClose).pause();
    this.#stream.off('error', this.#onError);
    this.#finish('ended');
  }

  readonly #onData = (chunk: Uint8Array): void => {
    const answer = this.#answer;
    this.#answer = undefined;
    if (!answer) {
      this.#chunks.push(chunk);
      this.#stream.pause();
      return;
    }
    answer(chunk);
    if (this.#hooks.pausesAtOnce) this.#pauseUnlessReadAgain();
  };

  readonly #onEnd = (): void => this.#conclude('ended');

  readonly #onClose = (): void => {
    if (!this.#outcome) this.#failAsDestroyed();
    this.#hooks.onStreamClosed?.();
  };

  readonly #onError = (error: unknown): void => {
    if (this.#outcome) return;
    // A failed stream emits no more data, but what it has buffered is good.
    this.#stream.off('data', this.#onData);
    for (let chunk = this.#stream.read(); chunk !== null; chunk = this.#stream.read()) this.#onData(chunk);
    this.#conclude({ error });
  };

  /** A reader that loops has asked for more by the time that this microtask runs. */
  #pauseUnlessReadAgain(): void {
    queueMicrotask(() => this.#answer || this.#stream.pause());
  }

  #failAsDestroyed(): void {
    this.#onError(
      this.#stream.errored ?? systemError('ECONNRESET', 'the stream was destroyed before its end'),
    );
  }

  #conclude(reported: Outcome): void {
    if (this.#outcome) return;
    const ending = this.#hooks.checkEnding?.(reported);
    ending?.rest.forEach(this.#onData);
    this.#finish(ending?.outcome ?? reported);
  }

  #finish(outcome: Outcome): void {
    this.#outcome ??= outcome;
    this.#answer?.(outcome === 'ended' ? null : Promise.reject(outcome.error));
    this.#answer = undefined;
  }
}
