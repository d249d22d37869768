import { kindOf } from '../../helpers/bytes.js';
import { signalOf } from '../../helpers/call-options.js';
import { ignore } from '../../helpers/waiting.js';
import { asIs, asIteration, type Reads, type Want } from '../input/reads.js';
import type { Writes } from '../output/writes.js';
import { readLoop } from '../read-loop.js';
import { spend } from '../time-budget.js';
import type { Messages, WaitOptions } from '../types.js';
import type { Framed } from './codec.js';

/** The upper side of a pushed framing. */
export class MessageStream<In extends {}, Out> implements Messages<In, Out> {
  readonly #reads: Reads;
  readonly #writes: Writes;
  readonly #framed: Framed<In, Out>;
  /** Like the framing's own read, but a loop that is already running takes the pop for a clean end. */
  readonly #nextInLoop: Want<In | null>;

  constructor(framed: Framed<In, Out>, reads: Reads, writes: Writes) {
    this.#reads = reads;
    this.#writes = writes;
    this.#framed = framed;
    this.#nextInLoop = {
      admit: () => (framed.state === 'popped' ? null : framed.admit()),
      take: (queue) => framed.take(queue),
      takeAtEnd: (queue) => framed.takeAtEnd(queue),
    };
  }

  receive(options?: WaitOptions): Promise<In | null> {
    return this.#reads.request(this.#framed, signalOf('receive', options), asIs);
  }

  skip(options?: WaitOptions): Promise<void> {
    const framed = this.#framed;
    const want: Want<true> = {
      admit: () => framed.admitSkip(),
      take: (queue) => framed.skip(queue, false) || undefined,
      takeAtEnd: (queue) => framed.skip(queue, true) as true,
    };
    return this.#reads.request(want, signalOf('skip', options), ignore);
  }

  [Symbol.asyncIterator](): AsyncIterator<In> {
    const reads = this.#reads;
    const framed = this.#framed;
    const want = this.#wantForLoop();
    return {
      next(): Promise<IteratorResult<In>> {
        try {
          const value = spend(1) ? undefined : framed.takeBuffered();
          if (value !== undefined) return Promise.resolve({ done: false, value });
        } catch (error) {
          return Promise.reject(error);
        }
        return reads.request(want, undefined, asIteration<In>);
      },
    };
  }

  async forEach(handler: (message: In) => unknown, options?: WaitOptions): Promise<void> {
    if (typeof handler !== 'function')
      throw new TypeError(`forEach needs a function, not ${kindOf(handler)}`);
    await readLoop(this.#reads, this.#wantForLoop(), handler, signalOf('forEach', options), this.#framed);
  }

  write(message: Out): Promise<void> {
    return this.#writes.write(this.#framed, message);
  }

  send(message: Out, options?: WaitOptions): Promise<void> {
    return this.#writes.flush(signalOf('send', options), this.#framed, message);
  }

  #wantForLoop(): Want<In | null> {
    return this.#framed.state === 'pushed' ? this.#nextInLoop : this.#framed;
  }
}
