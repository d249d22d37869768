import { MAX_GATHERED } from '../contract.js';
import { ChannelError } from '../errors.js';

/** Bounds what a layer delivers of its own accord. What it makes of new input is bounded by the reader's pace. */
export class Deliveries {
  /** What has been delivered since the layer last took input, and how much it had taken then. */
  #size = 0;
  #taken = 0;

  /** Accounts for `size` more bytes, from a layer that has `taken` so much input and has so much output `unread`. */
  admit(size: number, taken: number, unread: number): void {
    this.#size = taken === this.#taken ? Math.min(this.#size, unread) : 0;
    this.#taken = taken;
    if (this.#size > MAX_GATHERED)
      throw new ChannelError('TOO_LARGE', 'more than 64 MiB that the layer has delivered is still unread');
    this.#size += size;
  }
}
