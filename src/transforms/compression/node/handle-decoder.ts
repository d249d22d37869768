import { EMPTY } from '../../../helpers/bytes.js';
import { ZlibHandle } from '../../../platform/zlib-handle.js';
import { Damage, type Decoder, type Decoding } from '../format.js';
import type { Algorithm, ZlibStream } from './algorithms.js';

/** zlib's Z_BUF_ERROR, which Node gives for any stream that needs more input. */
const UNFINISHED = -5;

/** Expands on this thread, one step for each piece of output that is asked for. */
export class HandleDecoder implements Decoder {
  readonly synchronous = true;
  taken = 0;
  ended = false;
  readonly #algorithm: Algorithm;
  readonly #stream: ZlibStream;
  readonly #handle: ZlibHandle;

  constructor(algorithm: Algorithm) {
    this.#algorithm = algorithm;
    this.#stream = algorithm.newDecoderStream();
    this.#handle = new ZlibHandle(this.#stream);
  }

  *feed(data: Buffer): Decoding {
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
