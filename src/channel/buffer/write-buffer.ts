// A call of the driver costs far more than a small write, and encoding a short string far more than joining it to
// another. So small writes are gathered here, and strings are encoded together.
import { Buffer } from 'node:buffer';
import { EMPTY } from '../../helpers/bytes.js';

/** A batch of this size is full. What is added to one must be smaller. */
export const FULL: number = 64 * 1024;
/** A longer string gains nothing by being joined. */
export const MAX_JOINED: number = 2048;
/** So much text is encoded at once. At three bytes a character it still fits beside an almost full batch. */
const MAX_TEXT = 8 * 1024;
const MIN_ROOM = 256;

/** Fresh memory costs more than filling it, so the room of a full batch that has been handed on serves again. */
let spareRoom: Buffer | undefined;

export class WriteBuffer {
  /** The size of all the text that has been encoded so far. */
  #textBytes = 0;
  #room = EMPTY;
  #filled = 0;
  #text = '';
  /** The next batch is likely to be as large as the last. */
  #likelySize = MIN_ROOM;
  #lastFull: { readonly bytes: Buffer; readonly room: Buffer } | undefined;

  /** Text that is not yet encoded counts one byte for each character. */
  get size(): number {
    return this.#filled + this.#text.length;
  }

  /** The size in bytes of all the text that was ever added. */
  get textBytes(): number {
    return this.#textBytes + Buffer.byteLength(this.#text);
  }

  add(data: Buffer): void {
    if (this.#text !== '') this.#encode();
    if (this.#filled + data.length > this.#room.length) this.#grow(data.length);
    this.#room.set(data, this.#filled);
    this.#filled += data.length;
  }

  addText(text: string): void {
    this.#text += text;
    if (this.#text.length >= MAX_TEXT) this.#encode();
  }

  take(): Buffer {
    if (this.#filled === 0) {
      // One short message is the commonest batch, and needs no room to be gathered in.
      const bytes = Buffer.from(this.#text);
      this.#textBytes += bytes.length;
      this.clear();
      return bytes;
    }
    if (this.#text !== '') this.#encode();
    const bytes = this.#room.subarray(0, this.#filled);
    if (this.#room.length >= 2 * FULL) this.#lastFull = { bytes, room: this.#room };
    this.#likelySize = Math.max(this.#filled, MIN_ROOM);
    this.clear();
    return bytes;
  }

  clear(): void {
    this.#room = EMPTY;
    this.#filled = 0;
    this.#text = '';
  }

  /** The driver is done with `bytes`. */
  recycle(bytes: Buffer): void {
    if (bytes !== this.#lastFull?.bytes) return;
    spareRoom = this.#lastFull.room;
    this.#lastFull = undefined;
  }

  #encode(): void {
    const text = this.#text;
    this.#text = '';
    if (this.#filled + 3 * text.length > this.#room.length) this.#grow(3 * text.length);
    const size = this.#room.write(text, this.#filled);
    this.#filled += size;
    this.#textBytes += size;
  }

  #grow(more: number): void {
    const needed = this.#filled + more;
    const size = Math.max(needed, this.#filled === 0 ? this.#likelySize : 2 * this.#filled);
    const room = size < FULL ? Buffer.allocUnsafe(size) : takeFullRoom(needed);
    this.#room.copy(room, 0, 0, this.#filled);
    this.#room = room;
  }
}

function takeFullRoom(needed: number): Buffer {
  const room = spareRoom;
  spareRoom = undefined;
  return room && room.length >= needed ? room : Buffer.allocUnsafeSlow(Math.max(needed, 2 * FULL));
}
