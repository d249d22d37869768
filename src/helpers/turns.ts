// The ways to wait for a turn. Use these in place of the globals, or a test's fake timers will hold data up.
// Timeouts keep to the globals, so that a test can run the clock.
import { runInThisContext } from 'node:vm';

// Under Jest, `globalThis` is a sandbox, whose timers may be fake already.
const realGlobals: typeof globalThis = runInThisContext('globalThis');

export const { setImmediate, clearImmediate, queueMicrotask } = realGlobals;
export const { nextTick } = realGlobals.process;

/** Polling is no timeout, so it keeps to the real clock. */
const setPollTimer = realGlobals.setTimeout;

/** A peer that takes turns with us is only moments away, so at first no timer is worth it. */
const EAGER_MS = 2;
const MAX_PAUSE_MS = 20;

/** Resolves once the event loop has looked for input and output. */
export function nextTurn(): Promise<void> {
  return new Promise((resolve) => setImmediate(resolve));
}

/** A monotonic clock. The first use of `performance` would load eleven of Node's modules, which a short script feels. */
export function nowMs(): number {
  return process.uptime() * 1000;
}

interface PollOptions {
  maxPauseMs?: number;
  signal?: AbortSignal | undefined;
  /** Does not keep the process alive. */
  background?: boolean;
}

/** Waits for what the system does not announce. It asks `isDone` at each turn at first, and then less and less often. */
export async function pollUntil(
  isDone: () => boolean,
  { signal, background, maxPauseMs = MAX_PAUSE_MS }: PollOptions = {},
): Promise<void> {
  const since = nowMs();
  while (!isDone()) {
    signal?.throwIfAborted();
    const waited = nowMs() - since;
    await new Promise((resolve) => {
      if (background) setPollTimer(resolve, Math.min(waited / 4, maxPauseMs)).unref();
      else if (waited < EAGER_MS) setImmediate(resolve);
      else setPollTimer(resolve, Math.min(waited / 4, maxPauseMs));
    });
  }
}
