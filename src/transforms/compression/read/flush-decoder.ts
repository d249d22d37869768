// Some protocols never finish their deflate stream: it just stops after a sync flush, which ends in these four bytes.
import { EMPTY } from '../../../helpers/bytes.js';
import { type Decoder, type Decoding, hasNoOutput, isWhole } from '../format.js';

const FLUSH = Buffer.of(0, 0, 0xff, 0xff);
const EMPTY_BLOCK = Buffer.of(0, ...FLUSH);

/** Reads a deflate stream that may stop at any flush, and returns at each so that a pop can leave what follows. */
export class FlushDecoder implements Decoder {
  readonly synchronous: boolean;
  readonly #stream: Decoder;
  /** The last four bytes that were fed. */
  #tail = EMPTY;
  /** Bytes that were fed but are not the input's. */
  #added = 0;

  constructor(stream: Decoder) {
    this.synchronous = stream.synchronous;
    this.#stream = stream;
  }

  get taken(): number {
    return this.#stream.taken - this.#added;
  }

  get ended(): boolean {
    return this.#stream.ended;
  }

  get atFlush(): boolean {
    return this.#tail.equals(FLUSH);
  }

  *feed(data: Buffer): Decoding {
    const piece = data.subarray(0, this.#endOfFlush(data));
    yield* this.#stream.feed(piece);
    this.#tail = Buffer.concat([this.#tail, piece.subarray(-4)]).subarray(-4);
  }

  /** The four bytes may also be data. Only between two blocks does an empty one come out as nothing. */
  *probeEnd(): Decoding<boolean> {
    if (!this.atFlush) return yield* isWhole(this.#stream);
    this.#added += EMPTY_BLOCK.length;
    return yield* hasNoOutput(this.#stream.feed(EMPTY_BLOCK));
  }

  reset(): void {
    this.#stream.reset();
    this.#tail = EMPTY;
    this.#added = 0;
  }

  close(): void {
    this.#stream.close();
  }

  #endOfFlush(data: Buffer): number {
    const before = this.#tail.subarray(-3);
    const across = Buffer.concat([before, data.subarray(0, 3)]).indexOf(FLUSH);
    if (across >= 0) return across + FLUSH.length - before.length;
    const inside = data.indexOf(FLUSH);
    return inside < 0 ? data.length : inside + FLUSH.length;
  }
}
