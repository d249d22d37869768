// What the parts of this folder ask of each other. A encoder makes one compressed stream, and an decoder reads one.

/** What follows a block of input: more of it, a flush, or the end of the stream. */
export type Ending = 'more' | 'flush' | 'finish';

/** Blocks are given in order. Both ways to pack one make the same bytes. */
export interface Encoder {
  /** Whether `now` may be called. */
  readonly synchronous: boolean;
  /** Packs on this thread. No block may be in the thread pool. */
  now(block: Buffer, ending: Ending): Buffer;
  /** Packs in the thread pool, and keeps the block. */
  later(block: Buffer, ending: Ending): Promise<Buffer>;
  close(): void;
}

/** Yields output, and promises that must settle before it goes on. */
export type Work<T = void> = Generator<Buffer | Promise<void>, T, void>;

export interface Decoder {
  /** Whether its work yields no promises. */
  readonly synchronous: boolean;
  /** How many bytes it has used since it was made or reset. */
  readonly taken: number;
  /** The stream is known to be over. */
  readonly ended: boolean;
  /** The stream could be over here, or could go on. */
  readonly resting?: boolean;
  /** Uses all of `data`, unless the stream ends or rests before that. Throws `Damage`. */
  feed(data: Buffer): Work;
  /** Tells whether the stream may stop here. It can go on afterwards only if it was resting, and may. */
  isWhole(): Work<boolean>;
  /** Gets ready for another stream. */
  reset(): void;
  close(): void;
}

/** What is wrong with a compressed stream. The expander adds the format and the place. */
export class Damage extends Error {}

export interface Format {
  readonly name: string;
  /** For a format whose streams have a mark at their start: whether `data` has it, or undefined if it is too short to tell. */
  starts?(data: Buffer): boolean | undefined;
  /** Whether that mark after the end of a stream starts another, called a member. */
  readonly joinsMembers?: boolean;
  /** Whether zero bytes after a member are skipped. */
  readonly padded?: boolean;
  /** Whether a flush stands for the end of the stream. */
  readonly endsAtFlush?: boolean;
  /** The most input that is compressed in a few milliseconds. */
  readonly quickSize: number;
  /** How many blocks the encoder can work on at once; 1 by default. */
  readonly threads?: number;
  /** `bulk` tells whether the stream starts with a full block. */
  newEncoder(bulk: boolean): Encoder;
  newDecoder(): Decoder;
}
