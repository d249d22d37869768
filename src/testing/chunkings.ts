/** A seeded source of whole numbers from 0 up to, but not including, `bound`. */
export function randomSource(seed: number): (bound: number) => number {
  let state = seed | 0;
  return (bound) => {
    state = (Math.imul(state, 1664525) + 1013904223) | 0;
    // The low bits of this kind of generator repeat soon, so scale it and take no remainder.
    return Math.floor(((state >>> 0) / 2 ** 32) * bound);
  };
}

/** Cuts `data` into chunks of the sizes that `nextSize` gives. */
export function* cut(data: Buffer, nextSize: () => number): Generator<Buffer> {
  for (let at = 0; at < data.length; ) {
    const chunk = data.subarray(at, at + nextSize());
    at += chunk.length;
    yield chunk;
  }
}

export function cutAtRandom(data: Buffer, seed: number, maxChunk: number): Iterable<Buffer> {
  const random = randomSource(seed);
  return cut(data, () => 1 + random(maxChunk));
}

export interface Chunking {
  readonly description: string;
  split(data: Buffer): Iterable<Buffer>;
}

export const WHOLE: Chunking = {
  description: 'in one chunk',
  split: (data) => (data.length > 0 ? [data] : []),
};

/** Small chunks would make a long sample slow, and tell nothing that the short ones do not. */
const MAX_FOR_SMALL_CHUNKS = 4096;

/** The ways in which the checks cut `length` bytes. */
export function chunkingsFor(length: number, seed: number): Chunking[] {
  const short = length <= MAX_FOR_SMALL_CHUNKS;
  const even = (short ? [1, 2, 3, 7] : [1021]).map((size) => ({
    description: `in chunks of ${size}`,
    split: (data: Buffer) => cut(data, () => size),
  }));
  const random = [4, 16].map((parts) => ({
    description: `cut at random into about ${parts} (seed ${seed})`,
    split: (data: Buffer) => cutAtRandom(data, seed + parts, Math.ceil((2 * data.length) / parts) + 1),
  }));
  return [WHOLE, ...even, ...random];
}
