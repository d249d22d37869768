import { onAbort } from '../../helpers/waiting.js';
import { errorOf } from '../tcl/outcome.js';
import { TclValue } from '../tcl/value.js';
import { parseReply } from './reply.js';

interface Waiter {
  resolve(value: TclValue): void;
  reject(error: unknown): void;
}

/** Our calls that the peer has yet to answer, by transaction id. */
export class Calls {
  readonly #waiters = new Map<string, Waiter>();

  get size(): number {
    return this.#waiters.size;
  }

  /** The answer to call `id`. After an abort, that answer goes to nobody. */
  expect(id: string, signal?: AbortSignal): Promise<TclValue> {
    const answer = new Promise<TclValue>((resolve, reject) => this.#waiters.set(id, { resolve, reject }));
    if (!signal) return answer;
    return answer.finally(onAbort(signal, (reason) => this.#take(id)?.reject(reason)));
  }

  answer(id: string, payload: string): void {
    const waiter = this.#take(id);
    if (!waiter) return;
    try {
      const outcome = parseReply(payload);
      const error = errorOf(outcome);
      if (error) waiter.reject(error);
      else waiter.resolve(new TclValue(outcome.result));
    } catch (error) {
      waiter.reject(error);
    }
  }

  rejectAll(error: unknown): void {
    for (const waiter of this.#waiters.values()) waiter.reject(error);
    this.#waiters.clear();
  }

  #take(id: string): Waiter | undefined {
    const waiter = this.#waiters.get(id);
    this.#waiters.delete(id);
    return waiter;
  }
}
