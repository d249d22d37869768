import type { MaybePromise, Output, Transform } from '../../channel/index.js';
import { exclusive } from '../support/exclusive.js';

/** Data passes in slices of this much time, and a quiet spell earns no more credit than one of them. */
const SLICE_MS = 50;

/** Holds each direction to `bytesPerSecond`. */
export function throttle(bytesPerSecond: number): Transform {
  if (!(Number.isFinite(bytesPerSecond) && bytesPerSecond >= 1)) {
    throw new RangeError(`bytesPerSecond must be a number of at least 1, not ${String(bytesPerSecond)}`);
  }
  const sliceSize = Math.min(Math.ceil((bytesPerSecond * SLICE_MS) / 1000), 2 ** 30);
  const paceOutput = pacer(bytesPerSecond);
  async function* inSlices(data: Buffer): AsyncGenerator<Buffer> {
    for (let at = 0; at < data.length; at += sliceSize) yield paceOutput(data.subarray(at, at + sliceSize));
  }
  return {
    name: 'throttle',
    oneToOne: true,
    ...exclusive(),
    limit: (): number => sliceSize,
    read: pacer(bytesPerSecond),
    write: (data): MaybePromise<Output> => (data.length > sliceSize ? inSlices(data) : paceOutput(data)),
  };
}

/** Returns each chunk once the time that it costs has passed. */
function pacer(bytesPerSecond: number): (data: Buffer) => MaybePromise<Buffer> {
  let paidUntil = Number.NEGATIVE_INFINITY;
  return (data) => {
    const now = performance.now();
    paidUntil = Math.max(paidUntil, now - SLICE_MS) + (data.length * 1000) / bytesPerSecond;
    const wait = Math.floor(paidUntil - now);
    return wait < 1 ? data : new Promise((resolve) => setTimeout(resolve, wait, data));
  };
}
