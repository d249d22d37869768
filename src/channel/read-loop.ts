import { isPromise } from '../helpers/waiting.js';
import type { Reads, Request, Want } from './input/reads.js';
import { nextTurn, spend } from './time-budget.js';

export interface Shortcut<T> {
  /** The next value, if it is there already and nothing stands in the way. It spares a loop the other checks. */
  takeBuffered(): T | undefined;
}

/**
 * Calls `handler` with one read after another, up to the first null, and waits for it if it returns a promise.
 * Nothing is made for each value, and nothing comes between taking a value and handling it.
 */
export function readLoop<T>(
  reads: Reads,
  want: Want<T | null>,
  handler: (value: T) => unknown,
  signal: AbortSignal | undefined,
  shortcut?: Shortcut<T>,
): Promise<void> {
  let onAbort: () => void;
  const loop = new Promise<void>((resolve, reject) => {
    let waiting: Request | undefined;
    const resume = (): void => run(undefined);

    function run(received: T | null | undefined): void {
      waiting = undefined;
      try {
        for (let value = received; ; value = undefined) {
          if (value === undefined && !signal?.aborted) value = shortcut?.takeBuffered();
          if (value === undefined) value = reads.poll(want, signal);
          if (value === undefined) {
            waiting = reads.wait(want, signal, run, reject);
            return;
          }
          if (value === null) return void resolve();
          const result = handler(value);
          const overdue = spend(1);
          if (result !== undefined && isPromise(result)) {
            return void Promise.resolve(result).then(
              overdue ? () => nextTurn().then(resume) : resume,
              reject,
            );
          }
          if (overdue) return void nextTurn().then(resume);
        }
      } catch (error) {
        reject(error);
      }
    }

    onAbort = (): void => (waiting ? reads.abort(waiting) : reject(signal?.reason));
    signal?.addEventListener('abort', onAbort);
    resume();
  });
  return signal ? loop.finally(() => signal.removeEventListener('abort', onAbort)) : loop;
}
