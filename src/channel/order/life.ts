// open     ──close()──▶ closing      New calls are refused, and those made before go on.
// closing  ──its turn─▶ closed       No call goes on. The layers finish, and the base is released.
// any      ──an abort─▶ abandoned    Queued output is given up too.
import { ChannelError } from '../errors.js';
import { nextTurn } from '../time-budget.js';
import type { Task } from './task.js';

/** How far a channel has come towards its end. */
export class Life {
  state: 'open' | 'closing' | 'closed' | 'abandoned' = 'open';
  /** What calls are told, if the channel did not close in the ordinary way. */
  reason: ChannelError | undefined;
  /** How many adopted calls have yet to settle. */
  #adopted = 0;
  #kept: { readonly error: unknown } | undefined;

  get over(): boolean {
    return this.state === 'closed' || this.state === 'abandoned';
  }

  closedError(): ChannelError {
    return this.reason ?? new ChannelError('CLOSED', 'the channel is closed');
  }

  /** Takes over a call that no caller is left to hear of. If it fails, other than by `expected`, so does the close. */
  adopt(call: Promise<unknown>, expected?: unknown): void {
    this.#adopted++;
    void call.catch((error) => error !== expected && this.keep(error)).then(() => this.#adopted--);
  }

  /** Has the close fail with `error`, unless a caller hears of it first. */
  keep(error: unknown): void {
    if (error !== this.reason) this.#kept ??= { error };
  }

  /** A caller has heard of `error` after all, or of what a layer made of it. */
  heard(error: unknown): void {
    const cause = error instanceof ChannelError ? error.cause : error;
    if (this.#kept?.error === error || this.#kept?.error === cause) this.#kept = undefined;
  }

  /** The last step of a close. */
  *reportKept(): Task {
    // Earlier calls are done but for a few ticks. One that is queued behind this close would never be.
    if (this.#adopted > 0) yield nextTurn();
    if (this.#kept) throw this.#kept.error;
  }

  /** For a call that is being made. */
  checkOpen(): void {
    if (this.state !== 'open') throw this.closedError();
  }

  /** For a call that was accepted, and now has its turn. */
  checkNotOver(): void {
    if (this.over) throw this.closedError();
  }
}
