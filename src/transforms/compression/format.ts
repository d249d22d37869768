// What the parts of this folder ask of each other. An encoder makes one compressed stream, and a decoder reads one.

export { Damage } from '../../platform/zlib-handle.js';

/** What follows a block of input: more of it, a flush, or the end of the stream. */
export type Ending = 'more' | 'flush' | 'finish';

/** Blocks are given in order. `encodeSync` and `encode` make the same bytes. */
export interface Encoder {
  /** Whether `encodeSync` may be called. */
  readonly synchronous: boolean;
  /** Compresses on this thread. No block may be in the thread pool. */
  encodeSync(block: Buffer, ending: Ending): Buffer;
  /** Compresses in the thread pool, and keeps the block. */
  encode(block: Buffer, ending: Ending): Promise<Buffer>;
  close(): void;
}

/** Yields output, and promises that must settle before it goes on. */
export type Decoding<T = void> = Generator<Buffer | Promise<void>, T, void>;

export interface Decoder {
  /** Whether it yields no promises. */
  readonly synchronous: boolean;
  /** How many bytes it has used since it was made or reset. */
  readonly taken: number;
  /** The stream is known to be over. */
  readonly ended: boolean;
  /** It has stopped after a flush, where the stream could be over or could go on. */
  readonly atFlush?: boolean;
  /** The stream holds no payload, and does not count as a member. */
  readonly skippable?: boolean;
  /** Uses all of `data`, unless it comes to the end or stops at a flush. Throws `Damage`. */
  feed(data: Buffer): Decoding;
  /** Where `ended` may be late: finds out whether the stream can stop here. Unless `atFlush`, it cannot go on afterwards. */
  probeEnd?(): Decoding<boolean>;
  /** Gets ready for another stream. */
  reset(): void;
  close(): void;
}

/** Whether the input may stop here. */
export function* isWhole(decoder: Decoder): Decoding<boolean> {
  return decoder.probeEnd ? yield* decoder.probeEnd() : decoder.ended;
}

/** Whether `decoding` runs to its end with no output and no failure. */
export function* hasNoOutput(decoding: Decoding): Decoding<boolean> {
  try {
    for (const item of decoding) {
      if ('length' in item) return false;
      yield item;
    }
    return true;
  } catch {
    return false;
  }
}

export interface Format {
  readonly name: string;
  /** For a format with a magic number: whether `data` starts with it, or undefined if it is too short to tell. */
  starts?(data: Buffer): boolean | undefined;
  /** Whether the magic number after the end of a stream starts another, called a member. */
  readonly joinsMembers?: boolean;
  /** Whether zero bytes after a member are skipped. */
  readonly padded?: boolean;
  /** Whether a flush stands for the end of the stream. */
  readonly endsAtFlush?: boolean;
  /** False makes input with no bytes at all an error. */
  readonly allowEmpty?: boolean;
  /** The most input that is compressed in a few milliseconds. */
  readonly maxSyncSize: number;
  /** How many blocks the encoder can work on at once; 1 by default. */
  readonly threads?: number;
  /** `bulk` tells whether the stream starts with a full block. */
  newEncoder(bulk: boolean): Encoder;
  newDecoder(): Decoder;
}
