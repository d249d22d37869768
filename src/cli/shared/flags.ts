// The values of flags that several commands have.
import { MAX_TIMER_MS, withTimeout as withTimeoutMs } from '../../helpers/waiting.js';
import type { Address } from '../../index.js';

export const SOCKET_FORMS = 'tcp:PORT, tcp:HOST:PORT or unix:PATH';

/** Reads one of those forms. Where only a socket makes sense, `tcp:` may be left out. */
export function socketOf(text: string): Address {
  if (/^unix:./is.test(text)) return { path: text.slice('unix:'.length) };
  const [, bracketed, plain, port] = /^(?:tcp:)?(?:\[(.+)\]:|([^:/]+):)?(\d+)$/i.exec(text) ?? [];
  if (port === undefined) throw new Error(`'${text}' is not an address: use ${SOCKET_FORMS}`);
  return { host: bracketed ?? plain, port: Number(port) };
}

export function formatSocket(address: Address): string {
  if ('path' in address) return `unix:${address.path}`;
  return `tcp:${address.host?.includes(':') ? `[${address.host}]` : address.host}:${address.port}`;
}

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

/** Collects the values of a flag that may be given several times. */
export function repeatable(value: string, earlier: string[] = []): string[] {
  return [...earlier, value];
}
