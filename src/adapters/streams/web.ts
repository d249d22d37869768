import { type Bytes, type Channel, channelOver, type Driver } from '../../channel/index.js';
import { checkAwaited, warnOfUnknown } from '../../helpers/options.js';
import { ignore, onAbort } from '../../helpers/waiting.js';
import { release } from './failure.js';
import { bytesFromStream } from './stream-run.js';

type Chunk = Bytes | ArrayBuffer | ArrayBufferView;

interface WebStreams {
  readable?: ReadableStream<Chunk> | undefined;
  writable?: WritableStream<Uint8Array> | undefined;
}

/** A channel over Web Streams, which it locks. Closing it closes `writable` and cancels `readable`. */
export function openWebStreams<S extends WebStreams>(streams: S): Channel<S> {
  if (!streams.readable && !streams.writable) {
    throw new TypeError('openWebStreams needs a `readable` stream, a `writable` stream or both');
  }
  // The object becomes the channel's base and may carry more, so only a missing side hints at a misspelling.
  if (!streams.readable || !streams.writable)
    warnOfUnknown('openWebStreams', streams, ['readable', 'writable']);
  const reader = streams.readable?.getReader();
  const writer = streams.writable?.getWriter();
  let ended: Promise<void> | undefined;
  const driver: Driver = {
    async close({ signal }): Promise<void> {
      // A stream that has failed rejects these too, and a read or write has already said why.
      reader?.cancel(signal?.reason).catch(ignore);
      if (signal?.aborted) writer?.abort(signal.reason).catch(ignore);
      else await driver.end?.();
    },
  };
  if (reader) driver.read = () => readBytes(reader);
  if (writer) {
    driver.write = (data): Promise<void> => writer.write(new Uint8Array(data));
    driver.end = (): Promise<void> => (ended ??= writer.close());
  }
  return channelOver(driver, streams);
}

async function readBytes(reader: ReadableStreamDefaultReader<Chunk>): Promise<Uint8Array | null> {
  for (;;) {
    const { done, value } = await reader.read();
    if (done) return null;
    const bytes = bytesFromStream(value);
    if (bytes.length > 0) return bytes;
  }
}

/** Takes the channel over, unread bytes first. It is closed when both streams are done, or when either fails. */
export function toWebStreams(channel: Channel): {
  readable: ReadableStream<Uint8Array>;
  writable: WritableStream<Bytes>;
} {
  checkAwaited('toWebStreams', channel);
  const open = { readable: channel.readable, writable: channel.writable };
  const cancelled = new AbortController();

  const finish = async (side: keyof typeof open): Promise<void> => {
    open[side] = false;
    if (!open.readable && !open.writable) await release(channel);
  };
  const fail = async (error: unknown): Promise<never> => {
    await release(channel, error);
    throw error;
  };

  const readable = new ReadableStream<Uint8Array>(
    {
      async pull(controller): Promise<void> {
        const { signal } = cancelled;
        const chunk = await channel.read({ signal }).catch((error) => (signal.aborted ? null : fail(error)));
        if (signal.aborted) return;
        if (chunk) return controller.enqueue(chunk);
        await finish('readable');
        controller.close();
      },
      cancel(): Promise<void> {
        cancelled.abort();
        return finish('readable');
      },
    },
    // Nothing is read ahead, so an error never overtakes the data before it.
    { highWaterMark: 0 },
  );

  const writable = new WritableStream<Bytes>({
    start(controller): void {
      // The sink's `abort` waits for a write in progress, which may be waiting for a stalled peer. This does not.
      const { signal } = controller as typeof controller & { signal: AbortSignal };
      onAbort(signal, (reason) => void channel.abort(reason));
    },
    write: (data) => channel.write(data).catch(fail),
    close: () => channel.end().then(() => finish('writable'), fail),
  });

  return { readable, writable };
}
