// A parser nests by calling itself, so only the call stack shows how deep it is. Where that overflows depends on
// who called, and so on the chunking. Counting its frames at fixed steps gives the same verdict every time.
import { type AnyFunction, framesBelow } from '../../platform/stack-frames.js';
import { ChannelError } from '../errors.js';

const MAX_NESTED_CALLS = 2000;
/** Few enough that the stack holds them on top of the limit, and enough that counting costs little. */
export const STEPS_PER_COUNT = 512;

/** Checks how many calls lie between those of `outer` and `inner`, which are both in progress. */
export function checkNesting(outer: AnyFunction, inner: AnyFunction): void {
  const frames = framesBelow(inner);
  // Each call shows twice: as itself, and as the `next` that runs it.
  if (frames > 2 * MAX_NESTED_CALLS && frames - framesBelow(outer) > 2 * MAX_NESTED_CALLS + 4)
    throw new ChannelError('TOO_LARGE', `a message is nested over ${MAX_NESTED_CALLS} calls deep`);
}

/** What a parser's error means. A small stack, or a parser that takes no steps, overflows before the limit. */
export function explainOverflow(error: unknown): unknown {
  const { name, message } = Object(error) as Error;
  if (name !== 'RangeError' || !String(message).includes('call stack')) return error;
  return new ChannelError('TOO_LARGE', 'a message is nested deeper than the call stack holds', {
    cause: error,
  });
}
