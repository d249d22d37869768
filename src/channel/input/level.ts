import { ByteQueue } from '../buffer/byte-queue.js';
import type { Task } from '../order/task.js';
import type { Call } from './call.js';

/**
 * What a pull achieved. One that cannot go on waits for a 'peer', or is only 'busy' with work that ends by itself.
 * Input ends at the base, or at a layer that lets no more through.
 */
export type Flow = 'more' | 'busy' | 'peer' | 'base-end' | 'layer-end';

export function isWait(flow: Flow): flow is 'busy' | 'peer' {
  return flow === 'busy' || flow === 'peer';
}

/** One level of the way up: the base or a layer, with the output of it that nobody has read. */
export abstract class Level {
  readonly queue: ByteQueue = new ByteQueue();
  above: Level | undefined;
  /** The framing on this level. One that parses in another thread has `borrowed` bytes that it may yet give back. */
  framing: { readonly kind?: string; readonly borrowed?: number } | undefined;
  /** Whether a layer that is being pushed or popped may receive from this level, and give some of that back. */
  lends = false;
  /** The queue's bytes before this offset came from a popped layer, and match no position in the base. */
  exactFrom: number = Number.NEGATIVE_INFINITY;
  /** The queue's bytes before this offset were put there, and are not this level's own output. */
  ownFrom: number = Number.NEGATIVE_INFINITY;
  /** The offset at which the level's output would have begun, had no seek come between. */
  origin = 0;
  abstract readonly call: Call;
  /** Whether each byte of its output stands for one byte from below. */
  abstract readonly reversible: boolean;
  /** What a reversible level has taken from below and not yet made output of. */
  abstract readonly inHand: number;

  /** Tries to widen the queue's window, without waiting. After a wait, a wake-up will come. */
  abstract pull(): Flow;

  *idle(): Task {
    while (this.call.awaited) yield this.call.awaited;
  }

  /** Takes back the last bytes that were taken from the queue. */
  giveBack(tail: Buffer): void {
    this.queue.unshift(tail);
  }

  /** Puts other bytes in front of the queue. They stay as they are, whatever is popped. */
  putBack(data: Buffer): void {
    this.ownFrom = Math.max(this.ownFrom, this.queue.offset);
    this.queue.unshift(data);
  }

  /** Forgets all buffered input, as the stream goes on elsewhere. */
  restart(offset: number): void {
    this.queue.restart(offset);
    this.exactFrom = this.ownFrom = Number.NEGATIVE_INFINITY;
  }
}
