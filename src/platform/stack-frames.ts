// Counts the frames on the call stack, which only V8's stack traces show.
import { runInNewContext } from 'node:vm';

export type AnyFunction = (...args: never[]) => unknown;

/**
 * It runs in a realm of its own, because the program may have hooked or frozen its `Error`.
 * Bun ignores the hook there, and gives a line for each frame.
 */
const FRAME_COUNTER = `
  Error.stackTraceLimit = Infinity;
  Error.prepareStackTrace = (_, frames) => frames.length;
  (call) => {
    const trace = {};
    Error.captureStackTrace(trace, call);
    return typeof trace.stack === 'string' ? trace.stack.split('\\n').length : trace.stack;
  }`;

let count: ((call: AnyFunction) => number) | undefined;

/** How many frames lie below that of `call`, which is in progress. */
export function framesBelow(call: AnyFunction): number {
  count ??= runInNewContext(FRAME_COUNTER) as (call: AnyFunction) => number;
  return count(call);
}
