import { EMPTY } from '../../../helpers/bytes.js';
import { crc32 } from '../../support/sums.js';
import type { Encoder, Ending } from '../format.js';

/** Puts a gzip header and trailer around a raw deflate stream. */
export class GzipEncoder implements Encoder {
  readonly synchronous: boolean;
  readonly #body: Encoder;
  #header: Buffer;
  #sum = 0;
  #length = 0;

  constructor(header: Buffer, body: Encoder) {
    this.synchronous = body.synchronous;
    this.#header = header;
    this.#body = body;
  }

  encodeSync(block: Buffer, ending: Ending): Buffer {
    return this.#wrapperFor(block, ending)(this.#body.encodeSync(block, ending));
  }

  encode(block: Buffer, ending: Ending): Promise<Buffer> {
    return this.#body.encode(block, ending).then(this.#wrapperFor(block, ending));
  }

  close(): void {
    this.#body.close();
  }

  #wrapperFor(block: Buffer, ending: Ending): (encoded: Buffer) => Buffer {
    const header = this.#header;
    this.#header = EMPTY;
    this.#sum = crc32(block, this.#sum);
    this.#length = (this.#length + block.length) % 2 ** 32;
    const trailer = ending === 'finish' ? this.#trailer() : EMPTY;
    return (encoded) =>
      header.length + trailer.length > 0 ? Buffer.concat([header, encoded, trailer]) : encoded;
  }

  #trailer(): Buffer {
    const trailer = Buffer.allocUnsafe(8);
    trailer.writeUInt32LE(this.#sum, 0);
    trailer.writeUInt32LE(this.#length, 4);
    return trailer;
  }
}
