import { kindOf } from '../../helpers/bytes.js';
import { signalOf, warnOfWriteOptions } from '../../helpers/call-options.js';
import { ignore } from '../../helpers/waiting.js';
import type { ByteQueue } from '../buffer/byte-queue.js';
import { rejection } from '../caller-stack.js';
import { type LoopRequest, readLoop } from '../read-loop.js';
import { asIs, asIteration, type ReadRequest } from '../read-requests.js';
import { spend } from '../time-budget.js';
import type { Messages, WaitOptions } from '../types.js';
import { sendMessage, write } from '../writes.js';
import type { FramingStage } from './framing-stage.js';

/** The read of one message. */
class NextMessage<In extends {}> implements LoopRequest<In> {
  readonly call: string;
  readonly #stage: FramingStage<In, never>;
  /** A loop that is already running takes the pop for a clean end. */
  readonly #endsAtPop: boolean;

  constructor(stage: FramingStage<In, never>, call: 'receive' | 'forEach' | 'next') {
    this.call = call;
    this.#stage = stage;
    this.#endsAtPop = call !== 'receive' && stage.phase === 'pushed';
  }

  admit(): null | undefined {
    return this.#endsAtPop && this.#stage.phase !== 'pushed' ? null : this.#stage.admit();
  }

  take(queue: ByteQueue): In | undefined {
    return this.#stage.take(queue);
  }

  takeAtEnd(queue: ByteQueue): In | null {
    return this.#stage.takeAtEnd(queue);
  }

  takeBuffered(): In | undefined {
    return this.#stage.takeBuffered();
  }
}

/** The upper side of a pushed framing. */
export class MessageStream<In extends {}, Out> implements Messages<In, Out> {
  readonly #stage: FramingStage<In, Out>;

  constructor(stage: FramingStage<In, Out>) {
    this.#stage = stage;
  }

  receive(options?: WaitOptions): Promise<In | null> {
    const stage = this.#stage;
    return stage.stack.scheduler.read(new NextMessage(stage, 'receive'), signalOf('receive', options), asIs);
  }

  skip(options?: WaitOptions): Promise<void> {
    const stage = this.#stage;
    const request: ReadRequest<true> = {
      call: 'skip',
      admit: () => stage.admitSkip(),
      take: (queue) => stage.skip(queue, false) || undefined,
      takeAtEnd: (queue) => stage.skip(queue, true) as true,
    };
    return stage.stack.scheduler.read(request, signalOf('skip', options), ignore);
  }

  [Symbol.asyncIterator](): AsyncIterator<In> {
    const stage = this.#stage;
    const request = new NextMessage(stage, 'next');
    return {
      next(): Promise<IteratorResult<In>> {
        try {
          const value = spend(1) ? undefined : stage.takeBuffered();
          if (value !== undefined) return Promise.resolve({ value, done: false });
        } catch (error) {
          return rejection(error);
        }
        return stage.stack.scheduler.read(request, undefined, asIteration<In>);
      },
    };
  }

  forEach(handler: (message: In) => unknown, options?: WaitOptions): Promise<void> {
    if (typeof handler !== 'function')
      return Promise.reject(new TypeError(`forEach needs a function, not ${kindOf(handler)}`));
    const stage = this.#stage;
    return readLoop(
      stage.stack.scheduler,
      new NextMessage(stage, 'forEach'),
      handler,
      signalOf('forEach', options),
    );
  }

  write(message: Out, options?: unknown): Promise<void> {
    if (options !== undefined) warnOfWriteOptions(options);
    return write(this.#stage.stack, this.#stage, message);
  }

  send(message: Out, options?: WaitOptions): Promise<void> {
    return sendMessage(this.#stage, message, signalOf('send', options));
  }
}
