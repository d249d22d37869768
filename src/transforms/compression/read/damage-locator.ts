// A call of zlib that fails tells neither what it wrote nor where it stopped, so a large chunk would lose more good
// data than a small one. After a failure the stream is therefore decoded again, and its last part a byte at a time.
import { EMPTY, MIB } from '../../../helpers/bytes.js';
import { Damage, type Decoder, type Decoding, isWhole } from '../format.js';

/** Decoding again needs all of the input so far, and takes as long as it did the first time. */
const MAX_KEPT_INPUT = 256 * 1024;
const MAX_REPEATED_OUTPUT = 64 * MIB;
/** A decoder may have taken this many bytes past the one that it fails on. */
const LOOK_AHEAD = 8;

/** Gives all the output before damage, and stops `taken` at the byte that shows it, however the input was cut. */
export class DamageLocator implements Decoder {
  readonly synchronous: boolean;
  readonly #newDecoder: () => Decoder;
  #decoder: Decoder;
  #kept = EMPTY;
  #outputLength = 0;
  #damageOffset: number | undefined;

  constructor(newDecoder: () => Decoder) {
    this.#newDecoder = newDecoder;
    this.#decoder = newDecoder();
    this.synchronous = this.#decoder.synchronous;
  }

  get taken(): number {
    return this.#damageOffset ?? this.#decoder.taken;
  }

  get ended(): boolean {
    return this.#decoder.ended;
  }

  get skippable(): boolean {
    return this.#decoder.skippable === true;
  }

  *feed(data: Buffer): Decoding {
    const start = this.taken;
    try {
      for (const item of this.#decoder.feed(data)) {
        if ('length' in item) this.#outputLength += item.length;
        yield item;
      }
    } catch (error) {
      this.#damageOffset = Math.min(this.#decoder.taken, start + data.length - 1);
      if (error instanceof Damage && start < MAX_KEPT_INPUT && this.#outputLength <= MAX_REPEATED_OUTPUT) {
        const input = Buffer.concat([this.#kept.subarray(0, start), data]);
        yield* this.#decodeAgain(input, Math.max(start, this.#damageOffset - LOOK_AHEAD));
      }
      throw error;
    }
    this.#keep(data, start);
  }

  probeEnd(): Decoding<boolean> {
    return isWhole(this.#decoder);
  }

  reset(): void {
    this.#decoder.reset();
    this.#outputLength = 0;
  }

  close(): void {
    this.#decoder.close();
  }

  #keep(data: Buffer, start: number): void {
    const end = start + data.length;
    if (this.ended || end >= MAX_KEPT_INPUT) {
      this.#kept = EMPTY;
      return;
    }
    if (end > this.#kept.length) this.#kept = Buffer.concat([this.#kept], Math.min(2 * end, MAX_KEPT_INPUT));
    data.copy(this.#kept, start);
  }

  /** Yields only what has not been yielded before. The first `goodLength` bytes are known to decode. */
  *#decodeAgain(input: Buffer, goodLength: number): Decoding {
    this.#decoder.close();
    this.#decoder = this.#newDecoder();
    let toSkip = this.#outputLength;
    for (let at = 0, end = Math.max(1, goodLength); at < input.length; at = end++) {
      this.#damageOffset = end - 1;
      for (const item of this.#decoder.feed(input.subarray(at, end))) {
        if ('length' in item) {
          if (item.length > toSkip) yield item.subarray(toSkip);
          toSkip = Math.max(0, toSkip - item.length);
        } else yield item;
      }
    }
  }
}
