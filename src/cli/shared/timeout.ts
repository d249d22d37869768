import { MAX_TIMER_MS, withTimeout as withTimeoutMs } from '../../helpers/waiting.js';

export function millisecondsOf(seconds = '0'): number {
  if (seconds.trim() !== '' && Number(seconds) >= 0) return Math.ceil(Number(seconds) * 1000);
  throw new Error(`--timeout must be a number of seconds, not '${seconds}'`);
}

/** Runs `work` with a signal that aborts after the seconds of a `--timeout` flag, if there is one. */
export async function withTimeout(
  seconds: string | undefined,
  work: (signal: AbortSignal | undefined) => Promise<void>,
): Promise<void> {
  const ms = millisecondsOf(seconds);
  if (ms === 0 || ms > MAX_TIMER_MS) return work(undefined);
  return withTimeoutMs(ms, () => new Error(`no answer within ${seconds} s`), work);
}
