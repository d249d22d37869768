import { abortable } from '../../helpers/waiting.js';
import type { ByteQueue } from '../buffer/byte-queue.js';
import { ByteRequest, type ReadRequest } from '../read-requests.js';
import type { Reader } from '../reader.js';
import { noMessageAtEnd } from './parsers.js';

const MIN_PIECE = 4096;

/** A piece of the unread input. It starts `from` bytes after `offset`, and 0 means that the parser must start again. */
export interface ParseInput {
  offset: number;
  from: number;
  data: Buffer;
}

/** Resolves to the size of the message, or to undefined if it needs the next piece. It must copy what it keeps. */
export type AsyncParser = (input: ParseInput) => Promise<number | undefined>;

/**
 * Given to `channel.parse` in place of a parser that runs in another thread.
 * It is one read, which keeps its place in the queue while that thread is at work, and consumes nothing until it succeeds.
 */
export class AsyncParse extends ByteRequest implements ReadRequest<true | null> {
  readonly call = 'parse';
  readonly #parser: AsyncParser;
  readonly #signal: AbortSignal;
  #queue: ByteQueue | undefined;
  #answer: PromiseSettledResult<number | undefined> | 'pending' | undefined;

  constructor(parser: AsyncParser, signal: AbortSignal) {
    super(Number.POSITIVE_INFINITY);
    this.#parser = parser;
    this.#signal = signal;
  }

  take(queue: ByteQueue, reader: Reader): true | undefined {
    if (this.#answer === 'pending') return undefined;
    // A push, pop or `unread` has changed the input.
    if (queue !== this.#queue || queue.seen === 0) {
      this.#queue = queue;
      this.#answer = undefined;
      queue.seen = 0;
    }
    if (this.#answer?.status === 'rejected') throw this.#answer.reason;
    if (this.#answer?.value !== undefined) {
      queue.skip(this.#answer.value);
      return true;
    }
    if (queue.seen < queue.available) void reader.stack.scheduler.whilePaused(() => this.#offer(queue));
    return undefined;
  }

  takeAtEnd(queue: ByteQueue, reader: Reader): null {
    return noMessageAtEnd(queue, reader);
  }

  async #offer(queue: ByteQueue): Promise<void> {
    const { bytes, start, offset, seen: from } = queue;
    const data = bytes.subarray(start + from, start + from + Math.max(from, MIN_PIECE));
    queue.seen += data.length;
    this.#answer = 'pending';
    [this.#answer] = await Promise.allSettled([
      abortable(this.#parser({ offset, from, data }), this.#signal),
    ]);
  }
}
