import { nextTurn } from '../helpers/turns.js';
import { Condition } from '../helpers/waiting.js';
import { type Cutting, WHOLE } from './cuts.js';

/** How many turns of the event loop a writer must be silent for to count as done. */
const SILENT_TURNS = 3;

/** One direction of a connection, which decides how the reader's input is cut. */
export class Wire {
  /** How many reads and writes there have been. */
  moves = 0;
  readonly #cutting: Cutting;
  readonly #changed = new Condition();
  #written: Buffer[] = [];
  #pieces: Iterator<Buffer> | undefined;
  #ended = false;

  constructor(cutting: Cutting) {
    this.#cutting = cutting;
  }

  write(data: Buffer): void {
    this.moves++;
    this.#written.push(Buffer.from(data));
    this.#changed.notify();
  }

  end(): void {
    this.#ended = true;
    this.#changed.notify();
  }

  read(): Buffer | Promise<Buffer | null> {
    this.moves++;
    return this.#pieces?.next().value ?? this.#readMore();
  }

  async #readMore(): Promise<Buffer | null> {
    while (this.#written.length === 0 && !this.#ended) await this.#changed.wait();
    if (this.#cutting === WHOLE) await this.#silence();
    const data = Buffer.concat(this.#written.splice(0));
    this.#pieces = this.#cutting.apply(data)[Symbol.iterator]();
    return this.#pieces.next().value ?? null;
  }

  /** Lets the writer say all that it has to say, so that a layer gets more than it asked for. */
  async #silence(): Promise<void> {
    for (let seen = 0; seen < this.#written.length; ) {
      seen = this.#written.length;
      for (let turn = 0; turn < SILENT_TURNS; turn++) await nextTurn();
    }
  }
}
