// Node's own gunzip hides the header and runs on into the next member, so only the deflate stream inside is left to it.
import { crc32 } from '../../support/sums.js';
import { Damage, type Decoder, type Decoding } from '../format.js';
import { type GzipHeader, HeaderParser } from '../gzip-header.js';

/** Reads one gzip member. */
export class GzipDecoder implements Decoder {
  readonly synchronous: boolean;
  readonly #body: Decoder;
  readonly #onHeader: (header: GzipHeader) => void;
  #parser = new HeaderParser();
  readonly #trailer = Buffer.alloc(8);
  #trailerLength = 0;
  #sum = 0;
  #length = 0;

  constructor(body: Decoder, onHeader: (header: GzipHeader) => void) {
    this.synchronous = body.synchronous;
    this.#body = body;
    this.#onHeader = onHeader;
  }

  get taken(): number {
    return this.#parser.taken + this.#body.taken + this.#trailerLength;
  }

  get ended(): boolean {
    return this.#trailerLength === this.#trailer.length;
  }

  *feed(data: Buffer): Decoding {
    const before = this.taken;
    if (!this.#parser.header) this.#readHeader(data);
    const rest = data.subarray(this.taken - before);
    if (rest.length === 0) return;
    for (const item of this.#body.ended ? [] : this.#body.feed(rest)) {
      if ('length' in item) {
        this.#sum = crc32(item, this.#sum);
        this.#length = (this.#length + item.length) % 2 ** 32;
      }
      yield item;
    }
    if (this.#body.ended) this.#readTrailer(data.subarray(this.taken - before));
  }

  reset(): void {
    this.#body.reset();
    this.#parser = new HeaderParser();
    this.#trailerLength = this.#sum = this.#length = 0;
  }

  close(): void {
    this.#body.close();
  }

  #readHeader(data: Buffer): void {
    this.#parser.feed(data);
    if (this.#parser.header) this.#onHeader(this.#parser.header);
  }

  #readTrailer(data: Buffer): void {
    const trailer = this.#trailer;
    for (let at = 0; at < data.length && !this.ended; at++) {
      const index = this.#trailerLength;
      trailer[index] = data[at] as number;
      if (index === 3 && trailer.readUInt32LE(0) !== this.#sum) throw new Damage('incorrect data check');
      if (index === 7 && trailer.readUInt32LE(4) !== this.#length) throw new Damage('incorrect length check');
      this.#trailerLength++;
    }
  }
}
