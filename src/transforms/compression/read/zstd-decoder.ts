// Runtimes disagree on what zstd does at the end of a frame, and some accept one that is cut short. Every part of a frame
// states its length (RFC 8878, section 3.1), so the end is found here, and zlib is given one part at a time.
import { EMPTY } from '../../../helpers/bytes.js';
import { startsWith } from '../../support/output.js';
import { Damage, type Decoder, type Decoding } from '../format.js';

const MAGIC = Buffer.of(0x28, 0xb5, 0x2f, 0xfd);
/** After a first byte from 0x50 to 0x5f, this starts a frame that holds no payload. */
const SKIPPABLE = Buffer.of(0x2a, 0x4d, 0x18);
const RUN_OF_ONE_BYTE = 1;

export function startsFrame(data: Buffer): boolean | undefined {
  return (data[0] as number) >> 4 === 5 ? startsWith(data.subarray(1), SKIPPABLE) : startsWith(data, MAGIC);
}

/** Yields the length of each part of a frame, and is given its first four bytes as a number. */
function* partsOfFrame(): Generator<number, void, number> {
  if ((yield 4) !== MAGIC.readUInt32LE()) {
    yield yield 4;
    return;
  }
  const flags = yield 1;
  const singleSegment = (flags >> 5) & 1;
  const sizeLength = [singleSegment, 2, 4, 8][flags >> 6] as number;
  yield 1 - singleSegment + ([0, 1, 2, 4][flags & 3] as number) + sizeLength;
  for (let last = 0; !last; ) {
    const block = yield 3;
    last = block & 1;
    yield ((block >> 1) & 3) === RUN_OF_ONE_BYTE ? 1 : block >> 3;
  }
  if (flags & 4) yield 4;
}

/** Reads one zstd frame. */
export class ZstdDecoder implements Decoder {
  readonly synchronous: boolean;
  taken = 0;
  ended = false;
  skippable = false;
  readonly #blocks: Decoder;
  #parts = partsOfFrame();
  /** Bytes still to come of the part being read. */
  #left = 0;
  /** Up to four bytes of its start. */
  #start = EMPTY;

  constructor(blocks: Decoder) {
    this.synchronous = blocks.synchronous;
    this.#blocks = blocks;
    this.#nextPart();
  }

  *feed(data: Buffer): Decoding {
    if (this.taken === 0) this.skippable = data[0] !== MAGIC[0];
    for (let at = 0; at < data.length && !this.ended; ) {
      const piece = data.subarray(at, at + this.#left);
      if (!this.skippable) yield* this.#blocks.feed(piece);
      at += piece.length;
      this.taken += piece.length;
      if (!this.skippable && this.#blocks.taken !== this.taken) throw new Damage('the frame ends too early');
      this.#left -= piece.length;
      if (this.#start.length < 4) this.#start = Buffer.concat([this.#start, piece.subarray(0, 4)]);
      this.#nextPart();
    }
  }

  reset(): void {
    this.#blocks.reset();
    this.taken = 0;
    this.ended = false;
    this.#parts = partsOfFrame();
    this.#nextPart();
  }

  close(): void {
    this.#blocks.close();
  }

  #nextPart(): void {
    while (this.#left === 0 && !this.ended) {
      const { done, value } = this.#parts.next(Buffer.concat([this.#start], 4).readUInt32LE());
      this.#start = EMPTY;
      if (done) this.ended = true;
      else this.#left = value;
    }
  }
}
