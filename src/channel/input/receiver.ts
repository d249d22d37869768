import { abortable, ignore } from '../../helpers/waiting.js';
import { ByteQueue } from '../buffer/byte-queue.js';
import { ChannelError } from '../errors.js';
import { MAX_CHUNK, MAX_GIVEN_BACK } from '../input-history.js';
import type { Life } from '../order/life.js';
import type { Scheduler } from '../order/scheduler.js';
import { isWait, type Level } from './level.js';
import type { WayUp } from './way-up.js';

/** Lets a layer read from below by itself, for the time of one push or pop. No reader pulls meanwhile. */
export class Receiver {
  /** Whether a wait for input was ended by the push's or pop's signal. */
  cutShort = false;
  /** Whether the layer has asked for input at all. */
  asked = false;
  readonly #source: Level;
  readonly #wayUp: WayUp;
  readonly #scheduler: Scheduler;
  readonly #life: Life;
  readonly #signal: AbortSignal | undefined;
  /** The latest input, to tell whether what the layer puts back is the same. */
  readonly #recent = new ByteQueue();
  #stopped = false;

  constructor(
    source: Level,
    wayUp: WayUp,
    scheduler: Scheduler,
    life: Life,
    signal: AbortSignal | undefined,
  ) {
    this.#source = source;
    this.#wayUp = wayUp;
    this.#scheduler = scheduler;
    this.#life = life;
    this.#signal = signal;
  }

  async receive(signal: AbortSignal | undefined): Promise<Buffer | null> {
    const scheduler = this.#scheduler;
    this.asked = true;
    // The method that asks must return before a method below it is called.
    if (scheduler.depth > 0) await undefined;
    try {
      for (;;) {
        this.#check(signal);
        const flow = this.#wayUp.pullBelow(this.#source);
        if (flow === 'more') return this.#take();
        if (!isWait(flow)) return null;
        await abortable(abortable(scheduler.progress.wait(), this.#signal), signal).catch(ignore);
      }
    } finally {
      if (!this.#stopped) this.#wayUp.endWait();
    }
  }

  /** If `data` is the tail of what was received, it counts as never taken. */
  untake(data: Buffer): boolean {
    const recent = this.#recent;
    if (data.length > recent.length) return false;
    const all = recent.takeAll();
    const kept = all.length - data.length;
    const same = data.equals(all.subarray(kept));
    recent.push(same ? all.subarray(0, kept) : all);
    return same;
  }

  /** A `receive` that still waits takes nothing. */
  stop(): void {
    this.#stopped = true;
    this.#scheduler.progress.notify();
  }

  #check(signal: AbortSignal | undefined): void {
    if (this.#stopped) throw new ChannelError('CLOSED', 'the push or pop ended before any input came');
    this.#life.checkNotOver();
    this.cutShort ||= this.#signal?.aborted === true;
    this.#signal?.throwIfAborted();
    signal?.throwIfAborted();
  }

  #take(): Buffer {
    const { queue } = this.#source;
    const chunk = queue.take(Math.min(queue.available, MAX_CHUNK));
    this.#recent.keepLast(MAX_GIVEN_BACK);
    this.#recent.push(chunk);
    return chunk;
  }
}
