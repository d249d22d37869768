import { checkInteger } from '../helpers/options.js';
import { abortable } from '../helpers/waiting.js';
import { ChannelError } from './errors.js';
import { DONE } from './order/task.js';
import type { Channel } from './types.js';
import type { Sink } from './writer.js';

export type CopyOptions = NonNullable<Parameters<Channel['copyTo']>[1]>;

/** Calls `handler` with each chunk of at most `left()` bytes, until that is zero or the input ends. */
export type ChunkLoop = (
  left: () => number,
  handler: (chunk: Buffer) => unknown,
  signal: AbortSignal,
) => Promise<void>;

/** `targetSink` lets the copy notice that the target's base has failed, also while the source is silent. */
export async function copy(
  source: Channel,
  eachChunk: ChunkLoop,
  target: Channel,
  targetSink: Sink | undefined,
  { signal, size = Number.POSITIVE_INFINITY, onProgress }: CopyOptions = {},
): Promise<number> {
  if (size !== Number.POSITIVE_INFINITY) checkInteger('size', size);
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
  const onAbort = (): void => stopped.abort(signal?.reason);
  const onOutput = (): void => void (targetSink?.failure && stopped.abort(targetSink.failure.error));
  signal?.addEventListener('abort', onAbort);
  const unwatch = targetSink?.watch(onOutput);
  try {
    await eachChunk(() => size - copied, pass, stopped.signal);
    // Not a flush, which would make the target's layers pad or sync.
    await abortable(Promise.resolve(targetSink?.handedOn()), signal);
    return copied;
  } finally {
    signal?.removeEventListener('abort', onAbort);
    unwatch?.();
  }
}

/** Whether a write was turned away before any layer had seen it. */
function wasRefused(error: unknown): boolean {
  return error instanceof ChannelError && error.layer === undefined && error.cause === undefined;
}
