// The ways to wait for a turn. Use these in place of the globals, or a test's fake timers will hold data up.
// Timeouts keep to the globals, so that a test can run the clock.
import { runInThisContext } from 'node:vm';

// Under Jest, `globalThis` is a sandbox, whose timers may be fake already.
const realGlobals: typeof globalThis = runInThisContext('globalThis');

export const { setImmediate, clearImmediate, queueMicrotask } = realGlobals;
export const { nextTick } = realGlobals.process;

/** For looking again at what the system does not announce. That is no timeout, so it keeps to the real clock. */
export const { setTimeout: setPollTimer, clearTimeout: clearPollTimer } = realGlobals;

/** Resolves once the event loop has looked for input and output. */
export function nextTurn(): Promise<void> {
  return new Promise((resolve) => setImmediate(resolve));
}

/** A monotonic clock. The first use of `performance` would load eleven of Node's modules, which a short script feels. */
export function nowMs(): number {
  return process.uptime() * 1000;
}
