import { nextTurn, setImmediate } from '../../../helpers/turns.js';
import { type Deferred, deferred } from '../../../helpers/waiting.js';

/** More than a pipe and its stream can hold. What comes after that much was printed later, as by a background job. */
const MAX_HELD = 512 * 1024;

/** What the tool has printed, and our own stdout or stderr has not taken yet. Some of it may still be in a pipe. */
export class WriteQueue {
  /** How many bytes have come from each pipe. */
  readonly #sizes = [0, 0];
  readonly #writes = new Set<Deferred<void>>();
  /** Those who have asked since the last check began. They share the next. */
  #askers: Deferred<void> | undefined;
  #isChecking = false;
  #pipes: 'empty' | 'unknown' | 'given up' = 'empty';

  /** Notes text from a pipe, which is on its way until `written` resolves. */
  add(pipe: number, size: number, written: Promise<unknown>): void {
    if (this.#pipes === 'given up') return;
    this.#pipes = 'unknown';
    this.#sizes[pipe] = (this.#sizes[pipe] as number) + size;
    const write = deferred();
    this.#writes.add(write);
    void written.then(() => {
      this.#writes.delete(write);
      write.resolve();
    });
  }

  /**
   * Resolves, in the order of asking, when all that was printed until now has been written.
   * If the event loop was `woken` for something that came after it, this very turn reads the pipes as well.
   */
  cleared(woken: boolean): Promise<void> {
    if (!woken && this.#pipes === 'empty') this.#pipes = 'unknown';
    if (!this.#askers && !this.#isChecking) setImmediate(this.#check);
    this.#askers ??= deferred();
    return this.#askers.promise;
  }

  /** Nobody waits for a write from now on. */
  giveUp(): void {
    this.#pipes = 'given up';
    for (const write of this.#writes) write.resolve();
    this.#writes.clear();
  }

  readonly #check = (): void => {
    const askers = this.#askers as Deferred<void>;
    this.#askers = undefined;
    if (this.#pipes !== 'unknown') askers.resolve();
    else void this.#drain(askers);
  };

  async #drain(askers: Deferred<void>): Promise<void> {
    this.#isChecking = true;
    const limits = this.#sizes.map((size) => size + MAX_HELD);
    let before: number[];
    do {
      before = [...this.#sizes];
      if (this.#pipes === 'unknown') this.#pipes = 'empty';
      if (this.#writes.size > 0) {
        await Promise.all([...this.#writes].map(({ promise }) => promise));
        // The pipe was paused until now, so only the next whole turn reads it.
        await nextTurn();
      }
      await nextTurn();
    } while (before.some((size, pipe) => size !== this.#sizes[pipe] && size < (limits[pipe] as number)));
    this.#isChecking = false;
    askers.resolve();
    if (!this.#askers) return;
    if (this.#pipes === 'empty') this.#pipes = 'unknown';
    this.#check();
  }
}
