// open   ──null──────▶ ended    Open again once a reader has been told, since a file may grow.
// open   ──an error──▶ failed   Open again after a seek.
import { Buffer } from 'node:buffer';
import { isBytes, kindOf, toBuffer } from '../../helpers/bytes.js';
import { broken } from '../contract.js';
import type { Scheduler } from '../order/scheduler.js';
import { costOf } from '../time-budget.js';
import type { Driver } from '../types.js';
import { Call } from './call.js';
import { type Flow, Level } from './level.js';

/** The bottom of the way up: it reads the driver. */
export class BaseInput extends Level {
  readonly call: Call;
  readonly reversible = false;
  readonly inHand = 0;
  /** Whether the driver has been read since its position last matched the reader's. */
  touched = false;
  #state: 'open' | 'ended' | 'failed' = 'open';
  #failure: unknown;
  readonly #driver: Driver;
  readonly #scheduler: Scheduler;
  readonly #mayRead: () => boolean;

  constructor(driver: Driver, scheduler: Scheduler, mayRead: () => boolean) {
    super();
    this.call = new Call(this, scheduler);
    this.#driver = driver;
    this.#scheduler = scheduler;
    this.#mayRead = mayRead;
  }

  pull(): Flow {
    const { queue } = this;
    if (queue.widen()) return 'more';
    for (const before = queue.available; queue.available === before; ) {
      if (this.#state !== 'open') {
        if (this.#state === 'ended') return 'base-end';
        throw this.#failure;
      }
      if (this.call.awaited) return this.#waitsForPeer() ? 'peer' : 'busy';
      if (this.#scheduler.mustWait() || !this.#mayRead()) return 'busy';
      this.touched = true;
      try {
        const chunk = this.#driver.read?.();
        if (chunk instanceof Buffer) this.#accept(chunk);
        else this.#acceptWhenSettled(chunk);
      } catch (error) {
        this.fail(error);
      }
    }
    return 'more';
  }

  /** Has the next read ask the driver again. */
  passEnd(): void {
    if (this.#state === 'ended') this.#state = 'open';
  }

  override restart(offset: number): void {
    super.restart(offset);
    this.#state = 'open';
    this.touched = false;
  }

  fail(error: unknown): void {
    this.#state = 'failed';
    this.#failure = error;
    this.call.end();
  }

  #waitsForPeer(): boolean {
    return this.#driver.waitsForPeer ?? this.#driver.seek === undefined;
  }

  #acceptWhenSettled(result: unknown): void {
    this.call.whenSettled(result, (chunk) => {
      this.call.end();
      this.#accept(chunk);
    });
  }

  #accept(chunk: unknown): void {
    if (chunk === null) {
      this.#state = 'ended';
    } else if (isBytes(chunk)) {
      this.#scheduler.work += costOf(chunk.length);
      this.queue.push(toBuffer(chunk));
    } else {
      throw broken(`the driver's read returned ${kindOf(chunk)}, not bytes or null`);
    }
  }
}
