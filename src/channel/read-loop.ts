import type { Link } from '../helpers/fifo-list.js';
import { DONE, ignore, isPromise, onAbort } from '../helpers/waiting.js';
import { rejection } from './caller-stack.js';
import type { ReadRequest } from './read-requests.js';
import type { Read, Scheduler } from './scheduler.js';
import { nextTurn, spend } from './time-budget.js';

export interface LoopRequest<T> extends ReadRequest<T | null> {
  /** The next value, if it is there already and nothing stands in the way. It spares a loop the other checks. */
  takeBuffered?(): T | undefined;
}

/**
 * Calls `handler` with one read after another, up to the first null, and waits for it if it returns a promise.
 * Nothing is made for each value, and nothing comes between taking a value and handling it.
 */
export function readLoop<T>(
  scheduler: Scheduler,
  request: LoopRequest<T>,
  handler: (value: T) => unknown,
  signal: AbortSignal | undefined,
): Promise<void> {
  return new Promise((settle) =>
    new ReadLoop(scheduler, request, handler, signal, settle).resolve(undefined),
  );
}

/** The loop is itself the read that waits. */
class ReadLoop<T> implements Read<T | null> {
  readonly request: LoopRequest<T>;
  readonly signal: AbortSignal | undefined;
  readonly from: undefined = undefined;
  sequence = 0;
  link: Link<Read> | undefined;
  readonly #scheduler: Scheduler;
  readonly #handler: (value: T) => unknown;
  readonly #settle: (outcome?: Promise<void>) => void;
  #stopListening = ignore;

  constructor(
    scheduler: Scheduler,
    request: LoopRequest<T>,
    handler: (value: T) => unknown,
    signal: AbortSignal | undefined,
    settle: (outcome?: Promise<void>) => void,
  ) {
    this.#scheduler = scheduler;
    this.request = request;
    this.#handler = handler;
    this.signal = signal;
    this.#settle = settle;
    if (signal) this.#stopListening = onAbort(signal, (reason) => this.#abort(reason));
  }

  resolve(received: T | null | undefined): void {
    const { request, signal } = this;
    const handler = this.#handler;
    for (let value = received; ; value = undefined) {
      try {
        if (value === undefined && !signal?.aborted) value = request.takeBuffered?.();
        if (value === undefined) value = this.#scheduler.poll(request, signal);
      } catch (error) {
        return void this.reject(error);
      }
      if (value === undefined) return void this.#scheduler.enqueue(this);
      if (value === null) return void this.#finish(undefined);
      try {
        const result = handler(value);
        const isOverdue = spend(1);
        if (isOverdue || (result !== undefined && result !== DONE && isPromise(result)))
          return void this.#resumeAfter(result, isOverdue);
      } catch (error) {
        return void this.#finish(Promise.reject(error));
      }
    }
  }

  reject(error: unknown): void {
    this.#finish(rejection(error));
  }

  #resumeAfter(result: unknown, isOverdue: boolean): void {
    const resume = (): void => this.resolve(undefined);
    Promise.resolve(result).then(isOverdue ? () => nextTurn().then(resume) : resume, (error) =>
      this.#finish(Promise.reject(error)),
    );
  }

  #abort(reason: unknown): void {
    if (this.link?.list) this.#scheduler.cancel(this, reason);
    else this.reject(reason);
  }

  #finish(outcome: Promise<void> | undefined): void {
    // After an abort the loop has its outcome already.
    if (this.signal?.aborted) outcome?.catch(ignore);
    this.#stopListening();
    this.#settle(outcome);
  }
}
