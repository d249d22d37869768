import { ignore } from '../../helpers/waiting.js';
import type { Channel } from '../../index.js';

export type Direction = 'read' | 'write';

/** One end of `chanstack pipe`. */
export interface Endpoint {
  readonly channel: Channel;
  /** The descriptor that data really comes from or goes to, if it might be a terminal or the other end's too. */
  readonly fd?: number;
  /** Rejects if something goes wrong beside the copy. */
  readonly failure?: Promise<never>;
  /**
   * Closes it after a copy that went well, and rejects if it turns out not to have.
   * `whole` is false if a layer has ended the input early.
   */
  finish(whole: boolean): Promise<void>;
  /** Makes a better error of one that stopped the copy. */
  explain?(error: unknown): unknown;
}

export function plain(channel: Channel, fd?: number): Endpoint {
  return { channel, fd, finish: () => channel.close() };
}

/** Settles only if `work` fails. */
export function failureOf(work: Promise<unknown>): Promise<never> {
  const failure = new Promise<never>((_, reject) => work.catch(reject));
  failure.catch(ignore);
  return failure;
}
