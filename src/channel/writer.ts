import { hasCode } from '../helpers/errors.js';
import { FifoList } from '../helpers/fifo-list.js';
import { type Deferred, deferred, ignore, isPromise } from '../helpers/waiting.js';
import { Batch, FULL } from './buffer/write-buffer.js';
import type { Driver } from './types.js';

/** A writer waits while this much output has not been handed on. */
export const HIGH_WATER: number = FULL;
const SLICE_SIZE = 2 * HIGH_WATER;

/** A point in the output that somebody waits for, and what the driver must do there. */
class Mark {
  readonly reached: Deferred<void> = quiet(deferred());
  readonly action: 'endRecord' | 'end' | undefined;

  constructor(action: Mark['action']) {
    this.action = action;
  }
}

/** The bottom of the way down: feeds the driver one call at a time. */
export class Sink {
  /** How many of the last bytes that were written are only a layer's goodbye. */
  goodbye = 0;
  /** `harmless`: the peer had left, and nothing but a goodbye was lost. */
  failure: { readonly error: unknown; readonly harmless: boolean } | undefined;
  #watchers: Set<() => void> | undefined;
  readonly #onChange: () => void;
  readonly #driver: Driver;
  readonly #items = new FifoList<Buffer | Mark>();
  #current: Buffer | Mark | undefined;
  /** The bytes of those items. */
  #queued = 0;
  readonly #batch = new Batch();
  #scheduled = false;
  #room: Deferred<void> | undefined;

  constructor(driver: Driver, onChange: () => void) {
    this.#driver = driver;
    this.#onChange = onChange;
  }

  get hasRecords(): boolean {
    return this.#driver.endRecord !== undefined;
  }

  get idle(): boolean {
    return this.backlog === 0 && !this.#current;
  }

  /** Bytes that the driver has yet to hand on. */
  get backlog(): number {
    return this.#queued + this.#batch.size;
  }

  /** A chunk that fills the backlog by itself is not copied: its writer cannot go on until it has gone. */
  write(data: Buffer): void {
    this.check();
    this.goodbye = 0;
    if (data.length < HIGH_WATER) {
      if (this.#batch.size + data.length > (this.#driver.joinsUpTo ?? Number.POSITIVE_INFINITY)) this.#seal();
      this.#batch.add(data);
      this.#afterSmallWrite();
      return;
    }
    this.#seal();
    let rest = data;
    // No slice is smaller than the high-water mark either.
    for (
      ;
      this.#driver.takesSlices && rest.length >= SLICE_SIZE + HIGH_WATER;
      rest = rest.subarray(SLICE_SIZE)
    ) {
      this.#enqueue(rest.subarray(0, SLICE_SIZE));
    }
    this.#enqueue(rest);
    this.pump();
  }

  writeText(text: string): void {
    // Its size in bytes matters.
    if (this.#driver.joinsUpTo) return void this.write(Buffer.from(text));
    this.check();
    this.goodbye = 0;
    this.#batch.addText(text);
    this.#afterSmallWrite();
  }

  writeEmpty(): void {
    this.#driver.writeEmpty?.();
  }

  check(): void {
    if (this.failure) throw this.failure.error;
  }

  /** What a writer must wait for, if anything. */
  room(): Promise<void> | undefined {
    this.check();
    if (this.backlog < HIGH_WATER) return undefined;
    this.#room ??= quiet(deferred());
    return this.#room.promise;
  }

  /** What to wait for, if anything, until all output so far has been handed on. */
  handedOn(): Promise<void> | undefined {
    this.pump();
    this.check();
    return this.idle ? undefined : this.mark();
  }

  /** Resolves when all output so far has been handed on, and the driver has then done `action`. */
  mark(action?: Mark['action']): Promise<void> {
    const mark = new Mark(action);
    if (this.failure) {
      this.#refuse(mark);
    } else {
      this.#seal();
      this.#items.push(mark);
      this.pump();
    }
    return mark.reached.promise;
  }

  /** Gives up the queued output. Every later call fails with `error`. */
  fail(error: unknown): void {
    if (this.failure) return;
    const onlyGoodbye = this.backlog > 0 && this.backlog <= this.goodbye;
    this.failure = {
      error,
      harmless: onlyGoodbye && (hasCode(error, 'EPIPE') || hasCode(error, 'ECONNRESET')),
    };
    this.#room?.reject(error);
    for (let item = this.#current ?? this.#items.shift(); item; item = this.#items.shift()) {
      if (item instanceof Mark) this.#refuse(item);
    }
    this.#current = undefined;
    this.#batch.clear();
    this.#queued = 0;
    this.#notify();
  }

  /** Calls `watcher` whenever output has been handed on or has failed, until the returned function is called. */
  watch(watcher: () => void): () => void {
    this.#watchers ??= new Set();
    this.#watchers.add(watcher);
    return () => void this.#watchers?.delete(watcher);
  }

  /** Hands on all that the driver will take now. */
  pump(): void {
    while (!this.#current && !this.failure) {
      if (!this.#items.first) this.#seal();
      const item = this.#items.shift();
      if (!item) return;
      this.#current = item;
      try {
        const result =
          item instanceof Mark ? item.action && this.#driver[item.action]?.() : this.#driver.write?.(item);
        if (isPromise(result)) this.#await(result);
        else this.#finishCurrent();
      } catch (error) {
        this.fail(error);
      }
    }
  }

  readonly #atEndOfTick = (): void => {
    this.#scheduled = false;
    this.pump();
  };

  #refuse(mark: Mark): void {
    if (this.failure?.harmless) mark.reached.resolve();
    else mark.reached.reject(this.failure?.error);
  }

  #notify(): void {
    if (this.#watchers) for (const watcher of this.#watchers) watcher();
    this.#onChange();
  }

  #await(call: PromiseLike<unknown>): void {
    Promise.resolve(call).then(
      () => {
        this.#finishCurrent();
        this.pump();
      },
      (error) => this.fail(error),
    );
  }

  #finishCurrent(): void {
    const item = this.#current;
    if (!item) return;
    this.#current = undefined;
    if (item instanceof Mark) item.reached.resolve();
    else {
      this.#queued -= item.length;
      this.#batch.recycle(item);
    }
    if (this.backlog < HIGH_WATER) {
      this.#room?.resolve();
      this.#room = undefined;
    }
    this.#notify();
  }

  #afterSmallWrite(): void {
    if (this.#batch.size >= HIGH_WATER) this.#seal();
    if (this.#items.first) this.pump();
    if (this.#batch.size > 0 && !this.#scheduled) {
      this.#scheduled = true;
      process.nextTick(this.#atEndOfTick);
    }
  }

  #enqueue(bytes: Buffer): void {
    this.#items.push(bytes);
    this.#queued += bytes.length;
  }

  #seal(): void {
    if (this.#batch.size > 0) this.#enqueue(this.#batch.take());
  }
}

/** A failure stays, and the close reports it, so nobody has to be listening now. */
function quiet<T extends Deferred<void>>(waiter: T): T {
  waiter.promise.catch(ignore);
  return waiter;
}
