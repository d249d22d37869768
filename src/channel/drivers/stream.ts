import type { Socket } from 'node:net';
import type { Readable, Writable } from 'node:stream';
import { ignore, onAbort } from '../../helpers/waiting.js';
import type { Driver, MaybePromise, WaitOptions } from '../types.js';
import { type ReaderHooks, StreamReader } from './stream-reader.js';
import { StreamWriter } from './stream-writer.js';

export interface Streams {
  read?: Readable | undefined;
  write?: Writable | undefined;
  /** Whether the writable stream may still hold a chunk after it has called back. */
  keepsData?: boolean;
  /** Both are one of Node's own sockets, which needs fewer listeners. */
  isSocket?: boolean;
}

/** A base over Node streams, which it owns. */
export class StreamDriver implements Driver {
  readonly takesSlices = true;
  readonly #readable: Readable | undefined;
  readonly #writable: Writable | undefined;
  readonly #keepsData: boolean;
  readonly #reader: StreamReader | undefined;
  readonly #writer: StreamWriter | undefined;

  constructor(streams: Streams) {
    this.#readable = streams.read;
    this.#writable = streams.write;
    this.#keepsData = streams.keepsData === true;
    if (streams.read) this.#reader = new StreamReader(streams.read, this as ReaderHooks);
    else this.read = undefined;
    if (streams.write) this.#writer = new StreamWriter(streams.write);
    else this.write = undefined;
    if (!streams.isSocket) this.#writer?.watch();
  }

  read?(): MaybePromise<Uint8Array | null> {
    return (this.#reader as StreamReader).read();
  }

  write?(data: Buffer): Promise<void> | undefined {
    return this.#writer?.write(this.#keepsData ? Buffer.from(data) : data);
  }

  end(): Promise<void> | undefined {
    return this.#writer?.end();
  }

  /** Resets a TCP connection. Any other stream is destroyed with the reason, which its consumers get as an error. */
  abort(reason: unknown): void {
    for (const stream of [this.#writable, this.#readable]) {
      if (stream && !stream.destroyed && !tryReset(stream as Socket))
        stream.on('error', ignore).destroy(reason as Error);
    }
  }

  async close({ signal }: WaitOptions): Promise<void> {
    const read = this.#readable;
    const destroy = (): void => {
      read?.destroy();
      this.#writable?.destroy();
    };
    this.#reader?.detach();
    read?.on('error', ignore);
    onAbort(signal, destroy);
    if (signal?.aborted) return;
    try {
      // Input that nobody takes could keep a duplex from finishing its output.
      read?.resume();
      await this.end();
    } finally {
      await this.release(destroy);
    }
  }

  /** The last step of an orderly close. */
  protected release(destroy: () => void): MaybePromise<void> {
    destroy();
  }
}

function tryReset(socket: Socket): boolean {
  // libuv refuses a reset during a shutdown, and Node would then never close the descriptor.
  if (socket.writableEnded && !socket.writableFinished) return false;
  try {
    socket.resetAndDestroy();
    return true;
  } catch {
    // It is no TCP socket.
    return false;
  }
}
