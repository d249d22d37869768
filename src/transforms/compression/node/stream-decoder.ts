// Expanding with public calls alone. They show the end of a stream in one way: a byte after it is not taken.
import { ChannelError } from '../../../channel/index.js';
import { MIB } from '../../../helpers/bytes.js';
import { Condition } from '../../../helpers/waiting.js';
import { HandleDecoder, handleWorks, SAMPLE_TEXT } from '../../../platform/zlib-handle.js';
import { Damage, type Decoder, type Decoding, hasNoOutput } from '../format.js';
import type { Algorithm, ZlibStream } from './algorithms.js';

/** Some runtimes expand all that is written, however little is read. */
const SLICE_SIZE = 16 * 1024;
const ONE_MORE_BYTE = Buffer.of(0);
/** The most bytes, in and out, that probes on copies of one stream may cost. Each costs at least a slice. */
const MAX_PROBE_BYTES = 16 * MIB;

/** Through zlib's handle where that works, and otherwise through its streams. */
export function decoderFor(algorithm: Algorithm): Decoder {
  if (handleWorks(algorithm)) return new HandleDecoder(algorithm);
  if (algorithm.endIsKnown || streamTellsEnd(algorithm)) return new StreamDecoder(algorithm);
  throw new ChannelError('UNSUPPORTED', `this runtime's zlib cannot tell where ${algorithm.name} data ends`);
}

function streamTellsEnd({ sample, measure }: Algorithm): boolean {
  try {
    return measure(Buffer.from(sample.repeat(2), 'hex'), SAMPLE_TEXT.length) === sample.length / 2;
  } catch {
    return false;
  }
}

class StreamDecoder implements Decoder {
  readonly synchronous = false;
  taken = 0;
  ended = false;
  readonly #algorithm: Algorithm;
  readonly #changed = new Condition();
  #stream: ZlibStream;
  #made = 0;
  #history: Buffer[] = [];
  #budget = MAX_PROBE_BYTES;

  constructor(algorithm: Algorithm) {
    this.#algorithm = algorithm;
    this.#stream = this.#open();
  }

  *feed(data: Buffer): Decoding {
    for (let at = 0; at < data.length && !this.ended; at += SLICE_SIZE) {
      yield* this.#write(data.subarray(at, at + SLICE_SIZE));
    }
    if (!this.ended && !this.#algorithm.endIsKnown) this.ended = this.#endsInCopy(data);
  }

  *probeEnd(): Decoding<boolean> {
    return this.ended || ((yield* hasNoOutput(this.#write(ONE_MORE_BYTE))) && this.ended);
  }

  reset(): void {
    this.close();
    this.#stream = this.#open();
    this.taken = this.#made = 0;
    this.ended = false;
    this.#history = [];
    this.#budget = MAX_PROBE_BYTES;
  }

  close(): void {
    this.#stream.destroy();
  }

  #open(): ZlibStream {
    const stream = this.#algorithm.newDecoderStream();
    for (const event of ['readable', 'end', 'error', 'close']) stream.on(event, () => this.#changed.notify());
    return stream;
  }

  *#write(slice: Buffer): Decoding {
    const stream = this.#stream;
    const before = stream.bytesWritten;
    let written = false;
    stream.write(slice, () => {
      written = true;
      this.#changed.notify();
    });
    for (;;) {
      const output: Buffer | null = stream.read();
      if (output) {
        this.#made += output.length;
        yield output;
      } else if (stream.errored) throw new Damage(stream.errored.message);
      else if (written || stream.readableEnded || stream.destroyed) break;
      else yield this.#changed.wait();
    }
    this.taken += stream.bytesWritten - before;
    this.ended = stream.bytesWritten - before < slice.length;
  }

  /**
   * A peer may wait for an answer before it sends another byte, and a byte of our own would spoil a stream that goes on.
   * So that byte is tried on a copy, for as long as making one is cheap.
   */
  #endsInCopy(data: Buffer): boolean {
    this.#budget -= SLICE_SIZE + this.taken + this.#made;
    if (this.#budget < 0) {
      this.#history = [];
      return false;
    }
    this.#history.push(Buffer.from(data));
    try {
      const input = Buffer.concat([...this.#history, ONE_MORE_BYTE]);
      return this.#algorithm.measure(input, this.#made + 1) === this.taken;
    } catch {
      return false;
    }
  }
}
