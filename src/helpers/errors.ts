import { isError } from './identity.js';

/** The text of anything that was thrown. */
export function messageOf(error: unknown): string {
  return isError(error) ? error.message : String(error);
}

/** The start of a text, quoted for an error message. */
export function excerpt(text: string): string {
  return JSON.stringify(text.length > 60 ? `${text.slice(0, 60)}…` : text);
}

/** Whether `error` carries this code, be it a ChannelError's or the system's. */
export function hasCode(error: unknown, code: string): boolean {
  return (error as { code?: unknown } | null | undefined)?.code === code;
}

/** Whether `error` says that the other end has gone. `moreCodes` mean the same to this caller. */
export function isPeerGone(error: unknown, ...moreCodes: string[]): boolean {
  return ['EPIPE', 'ECONNRESET', ...moreCodes].some((code) => hasCode(error, code));
}
