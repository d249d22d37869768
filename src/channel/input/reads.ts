import { FifoList } from '../../helpers/fifo-list.js';
import type { ByteQueue } from '../buffer/byte-queue.js';
import type { Life } from '../order/life.js';
import type { Scheduler } from '../order/scheduler.js';
import type { Task } from '../order/task.js';
import { paced, spend } from '../time-budget.js';
import { isWait } from './level.js';
import type { WayUp } from './way-up.js';

/** One kind of read. Each method returns undefined for "not yet", and then has consumed nothing. */
export interface Want<T> {
  /** Runs first. It may refuse the read, or answer it without input. */
  admit(wayUp: WayUp): T | undefined;
  take(queue: ByteQueue, wayUp: WayUp): T | undefined;
  /** Calls `passEnd` if its result tells the reader of the end. */
  takeAtEnd(queue: ByteQueue, wayUp: WayUp): T;
}

export interface Request {
  readonly want: Want<unknown>;
  readonly signal: AbortSignal | undefined;
  /** How many changes of the stack were called before this read. */
  readonly after: number;
  done: boolean;
  resolve(value: unknown): void;
  reject(error: unknown): void;
  onAbort?: () => void;
}

/** Serves reads in call order, each after the changes of the stack that were called before it. */
export class Reads {
  /** While this is above zero, the input belongs to a layer that is being pushed or popped. */
  holds = 0;
  readonly #wayUp: WayUp;
  readonly #scheduler: Scheduler;
  readonly #life: Life;
  readonly #requests = new FifoList<Request>();
  #serving = false;

  constructor(wayUp: WayUp, scheduler: Scheduler, life: Life) {
    this.#wayUp = wayUp;
    this.#scheduler = scheduler;
    this.#life = life;
  }

  /** Whether a read waits that was called before every unfinished change. */
  get hasEarlier(): boolean {
    return (this.#next()?.after ?? Number.POSITIVE_INFINITY) <= this.#scheduler.changesDone;
  }

  /** Whether a read that is called now has nothing to wait for but input. */
  get inTurn(): boolean {
    const { changesDone, changesCalled, depth, pauses } = this.#scheduler;
    return (
      changesDone === changesCalled && depth + pauses === 0 && this.#life.state === 'open' && !this.#next()
    );
  }

  /** Whether a change that is called now may go first: no earlier read is left, or it waits for a peer. */
  get mayBeOvertaken(): boolean {
    return !this.hasEarlier || (this.#wayUp.waitsForPeer && !this.#scheduler.wakeIsDue);
  }

  /** Waits for the reads that were called before the change in progress, as long as they are only busy. */
  earlier(): Task {
    return this.#scheduler.until(() => this.mayBeOvertaken);
  }

  /** A read as a promise, of its result as `present` shows it. */
  request<T, R>(want: Want<T>, signal: AbortSignal | undefined, present: (value: T) => R): Promise<R> {
    try {
      const value = this.poll(want, signal);
      if (value !== undefined) return Promise.resolve(paced(present(value)));
    } catch (error) {
      return Promise.reject(error);
    }
    return this.#requestLater(want, signal, present);
  }

  /** The result if it can be had at once and in turn. Otherwise `wait` must follow. */
  poll<T>(want: Want<T>, signal: AbortSignal | undefined): T | undefined {
    if (signal?.aborted) throw signal.reason;
    this.#life.checkOpen();
    return this.inTurn ? this.#attempt(want, signal) : undefined;
  }

  /**
   * `resolve` runs in the very step that consumes the input, so that no abort can come between.
   * The caller listens to `signal`, and calls `abort`.
   */
  wait<T>(
    want: Want<T>,
    signal: AbortSignal | undefined,
    resolve: (value: T) => void,
    reject: (error: unknown) => void,
  ): Request {
    const request: Request = {
      want,
      signal,
      after: this.#scheduler.changesCalled,
      done: false,
      resolve,
      reject,
    };
    this.#requests.push(request);
    if (this.#scheduler.depth > 0) this.#scheduler.wakeSoon();
    return request;
  }

  abort(request: Request): void {
    // From inside a method, the read may be about to succeed.
    if (this.#scheduler.depth > 0) return void queueMicrotask(() => this.abort(request));
    if (request.done) return;
    this.#retire(request);
    request.reject(request.signal?.reason);
    this.#scheduler.wakeSoon();
  }

  serve(): void {
    const scheduler = this.#scheduler;
    if (scheduler.depth > 0) return void this.#scheduler.wakeSoon();
    if (this.#serving) return;
    this.#serving = true;
    while (
      (this.#life.over ? this.#next() : this.hasEarlier && scheduler.pauses + this.holds === 0) &&
      this.#serveNext()
    );
    this.#serving = false;
    scheduler.progress.notify();
  }

  #requestLater<T, R>(want: Want<T>, signal: AbortSignal | undefined, present: (value: T) => R): Promise<R> {
    return new Promise((resolve, reject) => {
      const request = this.wait(want, signal, (value) => resolve(paced(present(value))), reject);
      if (!signal) return;
      request.onAbort = (): void => this.abort(request);
      signal.addEventListener('abort', request.onAbort);
    });
  }

  #serveNext(): boolean {
    const request = this.#next() as Request;
    try {
      request.signal?.throwIfAborted();
      const value = this.#attempt(request.want, request.signal);
      if (value === undefined) return false;
      this.#retire(request);
      request.resolve(value);
    } catch (error) {
      this.#retire(request);
      request.reject(error);
    }
    return true;
  }

  #attempt<T>(want: Want<T>, signal: AbortSignal | undefined): T | undefined {
    const wayUp = this.#wayUp;
    const scheduler = this.#scheduler;
    const { top } = wayUp;
    scheduler.depth++;
    try {
      this.#life.checkNotOver();
      let value = want.admit(wayUp);
      if (value === undefined) value = want.take(top.queue, wayUp);
      if (value === undefined) value = this.#pullFor(want, top.queue, signal);
      if (value === undefined) return undefined;
      if (scheduler.work > 0) spend(scheduler.work);
      scheduler.work = 0;
      return value;
    } finally {
      scheduler.depth--;
    }
  }

  #pullFor<T>(want: Want<T>, queue: ByteQueue, signal: AbortSignal | undefined): T | undefined {
    const wayUp = this.#wayUp;
    let waits = false;
    try {
      for (;;) {
        const flow = wayUp.pull();
        if (signal?.aborted) throw signal.reason;
        waits = isWait(flow);
        if (waits) return undefined;
        const value = flow === 'more' ? want.take(queue, wayUp) : want.takeAtEnd(queue, wayUp);
        if (value !== undefined) return value;
      }
    } finally {
      if (!waits) this.#rest();
    }
  }

  /** Tells the layers that no read is waiting, so that they can stop what their `limit` started. */
  #rest(): void {
    for (const { layer } of this.#wayUp.inputs) {
      if (typeof layer.target.rest !== 'function' || !layer.has('limit')) continue;
      try {
        layer.target.rest(layer.handle);
      } catch {
        // The read has its outcome already.
      }
    }
  }

  #next(): Request | undefined {
    while (this.#requests.first?.done) this.#requests.shift();
    return this.#requests.first;
  }

  #retire(request: Request): void {
    if (request === this.#next() && this.holds === 0) {
      this.#wayUp.endWait();
      this.#rest();
    }
    request.done = true;
    if (request.onAbort) request.signal?.removeEventListener('abort', request.onAbort);
  }
}

export function asIs<T>(value: T): T {
  return value;
}

/** For `for await` loops, which end at the first null. */
export function asIteration<T>(value: T | null): IteratorResult<T> {
  return value === null ? { done: true, value: undefined } : { done: false, value };
}
