import { kindOf } from '../helpers/bytes.js';
import { checkAwaited, checkInteger } from '../helpers/options.js';
import { abortable, DONE, onAbort } from '../helpers/waiting.js';
import { ChannelError } from './errors.js';
import type { Channel } from './types.js';
import type { Writer } from './writer.js';

export type CopyOptions = NonNullable<Parameters<Channel['copyTo']>[1]>;

/** Calls `handler` with each chunk of at most `left()` bytes, until that is zero or the input ends. */
export type ChunkLoop = (
  left: () => number,
  handler: (chunk: Buffer) => unknown,
  signal: AbortSignal,
) => Promise<void>;

/** The target's `writer` lets the copy notice that the target's base has failed, also while the source is silent. */
export async function copy(
  source: Channel,
  eachChunk: ChunkLoop,
  target: Channel,
  writer: Writer | undefined,
  { signal, size = Number.POSITIVE_INFINITY, onProgress }: CopyOptions = {},
): Promise<number> {
  if (size !== Number.POSITIVE_INFINITY) checkInteger('size', size);
  checkAwaited('copyTo', target);
  if (typeof target?.write !== 'function' || 'pipe' in target) {
    const hint =
      typeof target?.write === 'function' ? '; wrap a stream with openStreams from chanstack/streams' : '';
    throw new TypeError(`copyTo needs a channel, not ${kindOf(target)}${hint}`);
  }
  // A target that cannot be written to is refused before anything is read.
  await abortable(target.write(''), signal);
  signal?.throwIfAborted();

  let copied = 0;
  function count(chunk: Buffer): void {
    copied += chunk.length;
    onProgress?.(copied);
  }

  function pass(chunk: Buffer): unknown {
    const room = target.write(chunk);
    if (room === DONE) return count(chunk);
    return room.then(
      () => count(chunk),
      (error) => {
        if (wasRefused(error) && source.readable) source.unread(chunk);
        throw error;
      },
    );
  }

  const stopped = new AbortController();
  const stop = (reason: unknown): void => stopped.abort(reason);
  const stopListening = onAbort(signal, stop);
  const stopWatching = writer?.onFailure(stop);
  try {
    await eachChunk(() => size - copied, pass, stopped.signal);
    // Not a flush, which would make the target's layers pad or sync.
    if (writer) await abortable(writer.sent(), signal);
    writer?.check();
    return copied;
  } finally {
    stopListening();
    stopWatching?.();
  }
}

/** Whether a write was turned away before any layer had seen it. */
function wasRefused(error: unknown): boolean {
  return error instanceof ChannelError && error.layer === undefined && error.cause === undefined;
}
