// An error that is made deep in the channel has no frame of the program that awaits it, so that frame is added.
import { isError } from '../helpers/identity.js';
import { DONE } from '../helpers/waiting.js';
import { ChannelError } from './errors.js';

const madeByNode = new WeakSet<object>();

/** Has the next call that rejects with an error of Node's name its caller. By its looks, it could be an abort's reason. */
export function markAsNodeError(error: unknown): void {
  if (isError(error) && 'code' in error) madeByNode.add(error);
}

/** A promise that rejects with `error`. Return it, or resolve a call's promise with it, in place of rejecting. */
export async function rejection(error: unknown): Promise<never> {
  // Any other error, such as the reason of an abort, is the program's own.
  if (error instanceof ChannelError || (isError(error) && ('syscall' in error || madeByNode.delete(error)))) {
    // V8 can follow the promises to the caller only once they have been chained, which takes two ticks.
    await DONE;
    await DONE;
    if (Object.isExtensible(error)) Error.captureStackTrace(error);
  }
  throw error;
}
