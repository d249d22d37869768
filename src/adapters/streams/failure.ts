// How a failure crosses an adapter, in each direction.
import type { Readable } from 'node:stream';
import type { Channel } from '../../channel/index.js';
import { nextTick } from '../../helpers/turns.js';

/**
 * Ends a channel that an adapter has taken over. After a failure it is aborted, or a trailer would make cut-off
 * output look whole. Otherwise output is delivered for as long as the peer makes progress.
 */
export async function release(channel: Channel, failure?: unknown): Promise<void> {
  await (failure === undefined || failure === null ? channel[Symbol.asyncDispose]() : channel.abort(failure));
}

/** Destroying a stream empties its buffer, and the good data before a fault must come out first. */
export function failAfterBuffered(stream: Readable, error: Error): void {
  if (stream.readableLength === 0) return void stream.destroy(error);
  const read = stream.read;
  stream.read = (size?: number): unknown => {
    const chunk: unknown = read.call(stream, size);
    const starved = chunk === null && size !== 0;
    if (starved || stream.readableLength === 0) nextTick(() => stream.destroy(error));
    return chunk;
  };
  stream.emit('readable');
}
