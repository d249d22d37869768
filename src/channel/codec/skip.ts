// buffering ──more than MAX_UNDOABLE_SKIP is passed over──▶ discarding    From then on, the skip cannot be undone.
import type { ByteQueue } from '../buffer/byte-queue.js';
import type { Cursor } from '../buffer/cursor.js';
import { MAX_UNDOABLE_SKIP } from '../read-requests.js';
import type { Parser } from '../types.js';
import { ParserRun } from './parser-run.js';

/** Gets past whatever a parser reads, in bounded memory. */
export class Skip {
  state: 'buffering' | 'discarding' = 'buffering';
  readonly #parser: Parser<unknown>;
  readonly #maxSize: number;
  #run: ParserRun<unknown> | undefined;
  /** After a failure while discarding, nobody knows where the next message starts. */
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
    if (!this.#run || (this.state === 'buffering' && (queue.seen === 0 || this.#run.atEnd)))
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
    if (taken > MAX_UNDOABLE_SKIP) this.state = 'discarding';
    if (this.state === 'discarding') queue.skip(taken);
    return this.state === 'discarding';
  }
}
