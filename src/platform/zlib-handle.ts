// Node's zlib streams are never synchronous, and do not tell where a compressed stream ends, so this file drives their
// native handle. That is not public API. Bun, Deno and a future Node each have their own, and one that exists may still
// cut data short, so `handleWorks` tries it first. Where it fails, the compressors use the public streams.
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

/** What is wrong with a compressed stream. Whoever reports it adds the format and the offset. */
export class Damage extends Error {}

/** What this file must know of an algorithm of node:zlib. */
export interface Inflater {
  readonly name: string;
  /** zlib's flush codes for going on, and for ending the stream. */
  readonly codes: Readonly<Record<'expand' | 'finish', number>>;
  /** Its streams are fed whole and no further, so it need not find their end. */
  readonly endIsKnown?: boolean;
  /** SAMPLE_TEXT in this format, in hex. */
  readonly sample: string;
  newDecoderStream(): { close(): void };
}

export const SAMPLE_TEXT = 'abcabcabcabc';

interface Failure {
  readonly message: string;
  readonly errno: number;
}

/** Few calls for bulk data, yet each of them short. */
const SLAB_SIZE = 256 * 1024;
const FIRST_SLAB_SIZE = 4 * 1024;

/** Runs a stream's encoder or decoder on this thread, a step at a time. */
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

/** zlib's Z_BUF_ERROR, which Node gives for any stream that needs more input. */
const UNFINISHED = -5;

/** Expands on this thread, one step for each piece of output that is asked for. */
export class HandleDecoder {
  readonly synchronous = true;
  taken = 0;
  ended = false;
  readonly #algorithm: Inflater;
  readonly #stream: { close(): void };
  readonly #handle: ZlibHandle;

  constructor(algorithm: Inflater) {
    this.#algorithm = algorithm;
    this.#stream = algorithm.newDecoderStream();
    this.#handle = new ZlibHandle(this.#stream);
  }

  *feed(data: Buffer): Generator<Buffer, void, void> {
    const handle = this.#handle;
    for (let at = 0; ; ) {
      const output = handle.step(this.#algorithm.codes.expand, data, at);
      if (handle.failure) throw new Damage(handle.failure.message);
      at += handle.consumed;
      this.taken += handle.consumed;
      if (output.length > 0) yield output;
      if (handle.full || (at < data.length && handle.consumed + output.length > 0)) continue;
      if (this.#algorithm.endIsKnown) return;
      this.ended = this.#hasEnded();
      if (this.ended || at === data.length) return;
    }
  }

  reset(): void {
    this.#handle.reset();
    this.taken = 0;
    this.ended = false;
  }

  close(): void {
    this.#stream.close();
  }

  /** Only a request to finish reveals whether the stream is over. If it is not, no harm is done. */
  #hasEnded(): boolean {
    this.#handle.step(this.#algorithm.codes.finish, EMPTY, 0);
    const { failure } = this.#handle;
    if (failure && failure.errno !== UNFINISHED) throw new Damage(failure.message);
    return !failure;
  }
}

const verdicts = new Map<string, boolean>();

export function handleWorks(algorithm: Inflater): boolean {
  try {
    if (!verdicts.has(algorithm.name)) verdicts.set(algorithm.name, expandsSample(algorithm));
  } catch {
    verdicts.set(algorithm.name, false);
  }
  return verdicts.get(algorithm.name) === true;
}

/** The end must be seen neither early nor late, and no byte after it taken. */
function expandsSample(algorithm: Inflater): boolean {
  const sample = Buffer.from(algorithm.sample, 'hex');
  const decoder = new HandleDecoder(algorithm);
  const findsEnd = !algorithm.endIsKnown;
  const output: Buffer[] = [];
  const feed = (data: Buffer): boolean => {
    for (const piece of decoder.feed(data)) if (output.push(piece) > SAMPLE_TEXT.length * 2) break;
    return decoder.ended;
  };
  try {
    if (feed(sample.subarray(0, -1)) || feed(sample.subarray(-1)) !== findsEnd) return false;
    decoder.reset();
    feed(findsEnd ? Buffer.concat([sample, sample]) : sample);
    return decoder.taken === sample.length && String(Buffer.concat(output)) === SAMPLE_TEXT.repeat(2);
  } finally {
    decoder.close();
  }
}
