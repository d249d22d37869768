import { isError } from './identity.js';

/** The text of anything that was thrown. */
export function messageOf(error: unknown): string {
  return isError(error) ? error.message : String(error);
}

/** The start of a text, quoted for an error message. */
export function excerpt(text: string): string {
  return JSON.stringify(text.length > 60 ? `${text.slice(0, 60)}…` : text);
}

/** Whether `error` carries one of these codes, be it a ChannelError's or the system's. */
export function hasCode(error: unknown, ...codes: string[]): boolean {
  return codes.includes((error as { code: string } | null | undefined)?.code as string);
}

/** Whether `error` says that the other end has gone. `moreCodes` mean the same to this caller. */
export function isPeerGone(error: unknown, ...moreCodes: string[]): boolean {
  return isBrokenPipe(error) || hasCode(error, 'ECONNRESET', 'ECONNABORTED', ...moreCodes);
}

/** Whether a write has failed because nobody reads any more. On Windows, Node 20 may call that EOF. */
export function isBrokenPipe(error: unknown): boolean {
  return hasCode(error, 'EPIPE', 'EOF');
}

/** The result of `work`, or undefined if it throws. For a look at what may be missing or forbidden. */
export function attempt<T>(work: () => T): T | undefined {
  try {
    return work();
  } catch {
    return undefined;
  }
}
