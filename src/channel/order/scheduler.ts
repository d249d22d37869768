import { Condition } from '../../helpers/waiting.js';
import { nextTurn, paced, spend, UNITS_PER_LOOK } from '../time-budget.js';
import { Lane } from './lane.js';
import type { Task } from './task.js';

/** A read may do this much work before it has to share the thread, so that a small one is always served at once. */
const FREE_WORK = 1024;

/** Decides whose turn it is on one channel. */
export class Scheduler {
  /** How many layer methods are on the call stack, so that a call made from inside one can be told. */
  depth = 0;
  /** While this is above zero, no reading method is started and no read is served. */
  pauses = 0;
  /** Done for the read that is being served, in the units of `spend`. */
  work = 0;
  changesCalled = 0;
  changesDone = 0;
  /** Notified whenever a task that waits for the reads or the output may be able to go on. */
  readonly progress: Condition = new Condition();
  /** Serves the reads that can now go on. */
  readonly wake: () => void;
  wakeIsDue = false;
  readonly #lane = new Lane();

  constructor(wake: () => void) {
    this.wake = wake;
  }

  /** Whether a call made now has no change to wait for, and no method. */
  get idle(): boolean {
    return this.#lane.idle && this.depth === 0;
  }

  /** Runs a task after all that were called before it. */
  queue<T>(task: Task<T>): Promise<Awaited<T>> {
    return this.#lane.run(task, this.depth > 0);
  }

  /** Queues a push, pop, seek or close. Reads that are called later wait for it. */
  change<T>(task: Task<T>): Promise<Awaited<T>> {
    this.changesCalled++;
    const result = this.queue(this.#counted(task));
    if (this.depth > 0) {
      // The change comes right after the method that called for it, before another chunk is read.
      this.pauses++;
      queueMicrotask(() => this.resume());
    }
    return result;
  }

  rejectAll(error: unknown): void {
    this.#lane.rejectAll(error);
  }

  /** Serves the reads once the running code has returned. */
  wakeSoon(): void {
    if (this.wakeIsDue) return;
    this.wakeIsDue = true;
    queueMicrotask(() => {
      this.wakeIsDue = false;
      this.wake();
    });
  }

  *until(isMet: () => boolean): Task {
    while (!isMet()) yield this.progress.wait();
  }

  /** Whether to stop pulling for now. If so, a wake-up will come. */
  mustWait(): boolean {
    return this.pauses > 0 || (this.work >= FREE_WORK && this.#sharesThread());
  }

  resume(): void {
    this.pauses--;
    this.wake();
  }

  *#counted<T>(task: Task<T>): Task<T | Promise<T>> {
    try {
      return paced(yield* task);
    } finally {
      this.changesDone++;
      this.wake();
    }
  }

  #sharesThread(): boolean {
    this.work = FREE_WORK - UNITS_PER_LOOK;
    if (!spend(UNITS_PER_LOOK)) return false;
    void nextTurn().then(this.wake);
    return true;
  }
}
