// idle       ──start──▶ running     The method is on the call stack.
// running    ─promise─▶ awaited     It goes back to running when the promise settles.
// running    ─iterable▶ iterating   Each step is running again, and may be awaited.
// running    ──end────▶ idle
import { isPromise } from '../../helpers/waiting.js';
import type { AnyIterator, Method } from '../contract.js';
import type { Scheduler } from '../order/scheduler.js';

interface Caller {
  fail(error: unknown): void;
}

/** The one reading call that a level may have in progress. */
export class Call {
  state: 'idle' | 'running' | 'awaited' | 'iterating' = 'idle';
  /** The method in progress. While idle it is `read`, which then needs only `state` to start. */
  method: Method = 'read';
  /** While awaited: settles, without failing, when the call can go on. */
  awaited: Promise<void> | undefined;
  iterator: AnyIterator | undefined;
  readonly #caller: Caller;
  readonly #scheduler: Scheduler;

  constructor(caller: Caller, scheduler: Scheduler) {
    this.#caller = caller;
    this.#scheduler = scheduler;
  }

  start(method: Method): void {
    this.method = method;
    this.state = 'running';
  }

  iterate(iterator: AnyIterator): void {
    this.iterator = iterator;
    this.state = 'iterating';
  }

  end(): void {
    this.iterator = undefined;
    this.method = 'read';
    this.state = 'idle';
  }

  /** Hands `use` a result: now, or when it has settled. */
  whenSettled(result: unknown, use: (value: unknown) => void): void {
    if (!isPromise(result)) return void use(result);
    const finish = (step: () => void): void => {
      this.awaited = undefined;
      this.state = 'running';
      try {
        step();
      } catch (error) {
        this.#caller.fail(error);
      }
      this.#scheduler.wake();
    };
    this.state = 'awaited';
    this.awaited = Promise.resolve(result).then(
      (value) => finish(() => use(value)),
      (error) => finish(() => this.#caller.fail(error)),
    );
  }
}
