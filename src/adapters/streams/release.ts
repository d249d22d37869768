import type { Channel } from '../../channel/index.js';

/**
 * Ends a channel that an adapter has taken over. After a failure it is aborted, or a trailer would make cut-off
 * output look whole. Otherwise output is delivered for as long as the peer makes progress.
 */
export async function release(channel: Channel, failure?: unknown): Promise<void> {
  await (failure === undefined || failure === null ? channel[Symbol.asyncDispose]() : channel.abort(failure));
}
