// The contract of a framing's `read`, `drain` and `skip`, for a framing that is pushed and for one inside a transform.
import { kindOf } from '../../helpers/bytes.js';
import { checkMaxSize } from '../../helpers/options.js';
import type { ByteQueue } from '../buffer/byte-queue.js';
import { type Cursor, messageTooLarge } from '../buffer/cursor.js';
import { broken } from '../contract.js';
import { locate } from '../errors.js';
import type { Framing, ParserInput, Step } from '../types.js';
import { Skip } from './skip.js';

/** Cuts a framing's messages off the front of a queue. */
export class FrameDecoder<In extends {}> {
  readonly maxSize: number;
  readonly #framing: Required<Framing<In, never>>;
  readonly #cursor: Cursor;
  #proven = false;

  constructor(framing: Framing<In, never>, cursor: Cursor) {
    this.maxSize = checkMaxSize(framing.maxSize);
    this.#framing = framing as Required<Framing<In, never>>;
    this.#cursor = cursor;
  }

  /** The next message, if all of it is in the queue's head. This is hot, so all that is rare is elsewhere. */
  read(queue: ByteQueue): In | undefined {
    const cursor = this.#cursor.open(queue, this.maxSize, false);
    const message = this.#framing.read(cursor);
    if (message === undefined) return this.#wait(queue);
    const { taken } = cursor;
    if (!this.#proven || message === null || taken === 0 || taken > this.maxSize)
      this.#check(message, 'read');
    queue.skip(taken);
    return message;
  }

  /** The message that is left at the end of input. Without one, what stays in the queue is cut short. */
  drain(queue: ByteQueue): In | undefined {
    const cursor = this.#cursor.open(queue, this.maxSize, true);
    const message = this.#framing.drain(cursor);
    if (message !== undefined) this.#check(message, 'drain');
    if (message !== undefined || cursor.length === 0) cursor.discard();
    return message;
  }

  /** Starts to pass over the next message. */
  startSkip(): Skip {
    const framing = this.#framing;
    return new Skip(function* (input: ParserInput): Step<void> {
      const start = input.offset;
      yield* framing.skip(input);
      // Whoever skips and tries again would never get on.
      if (input.offset === start) throw broken('skip passed over no bytes');
    }, this.maxSize);
  }

  #wait(queue: ByteQueue): undefined {
    if (queue.available > this.maxSize) throw locate(messageTooLarge(this.maxSize), queue.offset);
    queue.seen = queue.available;
  }

  #check(message: In, method: 'read' | 'drain'): void {
    const { taken, offset } = this.#cursor;
    // An async method shows itself in its first result.
    if (message === null || message instanceof Promise) throw broken(`${method} returned ${kindOf(message)}`);
    if (taken === 0) throw broken(`${method} made a message of no bytes`);
    if (taken > this.maxSize) throw locate(messageTooLarge(this.maxSize), offset - taken);
    this.#proven = true;
  }
}

/** Says that the input ends with what is in `queue`, inside the message that began at `start`. */
export function cutShort(queue: ByteQueue, start: number = queue.offset): string {
  return `the input ends in the middle of a message, after ${queue.offset + queue.available - start} bytes of it`;
}
