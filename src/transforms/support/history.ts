import { EMPTY, MIB } from '../../helpers/bytes.js';

/** The layers above can still give back this much of what they have taken: 1 MiB, and a chunk in hand. */
export const MAX_REWOUND: number = MIB + MIB / 4;

/** A copy of the stream from position `start` to `end`. */
export class History {
  start = 0;
  end = 0;
  #store = EMPTY;
  /** The position of the store's first byte. */
  #origin = 0;

  /** Adds `data`, and forgets all but `keep` bytes before it. */
  append(data: Buffer, keep: number): void {
    this.start = Math.max(this.start, this.end - keep);
    if (this.end - this.#origin + data.length > this.#store.length) {
      const kept = this.between(this.start, this.end);
      const size = 2 * (kept.length + data.length);
      if (size > this.#store.length || size * 4 < this.#store.length) this.#store = Buffer.allocUnsafe(size);
      this.#store.set(kept);
      this.#origin = this.start;
    }
    this.#store.set(data, this.end - this.#origin);
    this.end += data.length;
  }

  /** A view that holds until the next `append`. */
  between(from: number, to: number): Buffer {
    return this.#store.subarray(from - this.#origin, to - this.#origin);
  }

  /** Removes and returns everything from `position` on. */
  takeFrom(position: number): Buffer {
    const data = Buffer.from(this.between(position, this.end));
    this.end = position;
    return data;
  }
}
