// holding ──more than MAX_HELD is passed over──▶ dropping    From then on, the skip cannot be undone.
import { MIB } from '../../helpers/bytes.js';
import type { ByteQueue } from '../buffer/byte-queue.js';
import type { Cursor } from '../buffer/cursor.js';
import { locate } from '../errors.js';
import type { Want } from '../input/reads.js';
import type { WayUp } from '../input/way-up.js';
import { ByteWant } from '../read-requests.js';
import type { Parser } from '../types.js';
import { ParserRun } from './parser-run.js';

/** Up to here a skip is like any read: if it is aborted or fails, it has consumed nothing. */
const MAX_HELD = MIB;

/** Gets past whatever a parser reads, in bounded memory. */
export class Skip {
  state: 'holding' | 'dropping' = 'holding';
  readonly #parser: Parser<unknown>;
  readonly #maxSize: number;
  #run: ParserRun<unknown> | undefined;
  /** After a failure while dropping, nobody knows where the next message starts. */
  #failure: { error: unknown } | undefined;

  constructor(parser: Parser<unknown>, maxSize: number) {
    this.#parser = parser;
    this.#maxSize = maxSize;
  }

  /** Where the skip began. */
  get start(): number | undefined {
    return this.#run?.start;
  }

  /** Tells whether the skip is complete. */
  advance(queue: ByteQueue, cursor: Cursor, atEnd: boolean): boolean {
    if (this.#failure) throw this.#failure.error;
    cursor.open(queue, Number.POSITIVE_INFINITY, false);
    if (!this.#run || (this.state === 'holding' && (queue.seen === 0 || this.#run.atEnd)))
      this.#run = new ParserRun(this.#parser, cursor, this.#maxSize, true);
    const run = this.#run;
    run.atEnd = atEnd;
    try {
      if (run.resume()) {
        queue.skip(cursor.taken);
        return true;
      }
    } catch (error) {
      if (this.#dropIfLarge(queue, cursor.taken)) this.#failure = { error };
      this.#run = undefined;
      throw error;
    }
    if (this.#dropIfLarge(queue, cursor.taken)) run.taken = 0;
    queue.seen = queue.available;
    return false;
  }

  #dropIfLarge(queue: ByteQueue, taken: number): boolean {
    if (taken > MAX_HELD) this.state = 'dropping';
    if (this.state === 'dropping') queue.skip(taken);
    return this.state === 'dropping';
  }
}

/** The read behind `channel.skip`. */
export class SkippedBytes extends ByteWant implements Want<true> {
  readonly #skip = new Skip((input) => input.skip(this.size), 0);

  take(queue: ByteQueue, wayUp: WayUp): true | undefined {
    return this.#skip.advance(queue, wayUp.cursor, false) || undefined;
  }

  takeAtEnd(queue: ByteQueue, wayUp: WayUp): never {
    const offset = this.#skip.start as number;
    const problem = `the input ends after ${queue.offset + queue.available - offset} of ${this.size} bytes`;
    throw locate(wayUp.truncated(problem), offset);
  }
}
