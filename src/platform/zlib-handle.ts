// Node's zlib streams are never synchronous, and do not tell where a compressed stream ends, so this file drives
// their native handle. That is not public API: no other file touches it, and choice.ts tries it before it is trusted.
import { EMPTY } from '../helpers/bytes.js';
import { messageOf } from '../helpers/errors.js';

interface Internals {
  _handle: {
    writeSync(
      flush: number,
      input: Uint8Array,
      inputStart: number,
      inputLength: number,
      output: Uint8Array,
      outputStart: number,
      outputLength: number,
    ): void;
    reset(): void;
    onerror(message: string, errno: number, code: string): void;
  };
  /** After a call that did not fail: the room left for output, and the input left. */
  _writeState: Uint32Array;
}

export interface Failure {
  readonly message: string;
  readonly errno: number;
}

/** Few calls for bulk data, yet each of them short. */
const SLAB_SIZE = 256 * 1024;
const FIRST_SLAB_SIZE = 4 * 1024;

/** Runs a stream's compressor or expander on this thread, a step at a time. */
export class ZlibHandle {
  /** How much input the last step took. */
  consumed = 0;
  /** Whether the last step ran out of room, so that more output may be waiting. */
  full = false;
  /** Why the last step failed, if it did. */
  failure: Failure | undefined;
  readonly #native: Internals['_handle'];
  readonly #state: Uint32Array;
  #stepping = false;
  #slab = Buffer.allocUnsafeSlow(FIRST_SLAB_SIZE);
  #filled = 0;

  constructor(stream: object) {
    const { _handle: native, _writeState: state } = stream as unknown as Internals;
    this.#native = native;
    this.#state = state;
    const tellStream = native.onerror;
    native.onerror = (message, errno, code): void => {
      if (this.#stepping) this.failure = { message, errno };
      else tellStream.call(native, message, errno, code);
    };
  }

  /** Feeds `input` from `start` on, and returns the output, which the caller may keep. */
  step(code: number, input: Buffer, start: number): Buffer {
    if (this.#filled === this.#slab.length) {
      this.#slab = Buffer.allocUnsafeSlow(Math.min(this.#filled * 4, SLAB_SIZE));
      this.#filled = 0;
    }
    const slab = this.#slab;
    const from = this.#filled;
    this.failure = undefined;
    this.#stepping = true;
    try {
      this.#native.writeSync(code, input, start, input.length - start, slab, from, slab.length - from);
    } catch (error) {
      // Deno reports some damage this way.
      this.failure = { message: messageOf(error), errno: 0 };
    }
    this.#stepping = false;
    const failed = this.failure !== undefined;
    this.consumed = failed ? 0 : input.length - start - (this.#state[1] as number);
    if (!failed) this.#filled = slab.length - (this.#state[0] as number);
    this.full = this.#filled === slab.length;
    return this.#filled === from ? EMPTY : slab.subarray(from, this.#filled);
  }

  reset(): void {
    this.#native.reset();
  }
}
