import { turn } from './support.js';

export const plus = (data, key) => Buffer.from(data).map((byte) => byte + key);
/** The ways in which a method can answer. */
export const STYLES = {
  now: (output) => output,
  promise: async (output) => output,
  slow: (output) => turn().then(() => output),
  pieces: (output) => [output.subarray(0, 1), output.subarray(1)],
  async *slowPieces(output) {
    yield output.subarray(0, 1);
    await turn();
    yield output.subarray(1);
  },
};

/** A layer that adds `key` to what it writes, and holds that back in threes. It leaves input unchanged. */
export function holding(answer, key) {
  let held = Buffer.alloc(0);
  const release = (count) => {
    const output = held.subarray(0, count);
    held = held.subarray(count);
    return answer(output);
  };
  return {
    read: (data) => answer(data),
    write(data) {
      held = Buffer.concat([held, plus(data, key)]);
      return release(held.length - (held.length % 3));
    },
    flush: () => release(held.length),
  };
}
