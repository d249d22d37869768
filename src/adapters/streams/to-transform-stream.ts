import { type Duplex, finished, Transform as TransformStream } from 'node:stream';
import { type Channel, createChannel, type Transform } from '../../channel/index.js';
import { Condition, ignore } from '../../helpers/waiting.js';
import { failAfterBuffered } from './failure.js';

/** What `toTransformStream` makes. */
export interface FlushableStream extends Duplex {
  /** As on zlib's streams: puts out all that the layer holds of the writes so far, and then calls back. */
  flush(done?: () => void): void;
}

/** Goes through the stream's queue of writes, so that a flush comes after them. */
const FLUSH = Buffer.alloc(0);

/**
 * One direction of a layer as a Node transform stream.
 *
 * @example
 * await pipeline(createReadStream('photo.jpg'), toTransformStream(base64(), 'write'), process.stdout);
 */
export function toTransformStream(transform: Transform, direction: 'read' | 'write'): FlushableStream {
  if (direction !== 'read' && direction !== 'write') {
    throw new TypeError(`direction must be 'read' or 'write', not ${String(direction)}`);
  }
  const input = new InputDriver();
  const stream: Duplex = new TransformStream({
    transform(chunk: Buffer, _encoding, done): void {
      if (chunk !== FLUSH) input.offer(chunk, done);
      // The copy may not have written the last chunk yet. It reports a failure by itself.
      else
        void input
          .drained()
          .then(() => sink.flush().catch(ignore))
          .then(() => done());
    },
    flush(done): void {
      input.end();
      void copied.then((whole) => whole && !stream.destroyed && done());
    },
  });

  // Real channels on both sides give the transform exactly the calls that it gets anywhere else.
  const source = createChannel(input);
  const sink = outputChannelOf(stream);
  const copy = async (): Promise<void> => {
    await (direction === 'read' ? source : sink).push(transform);
    await source.copyTo(sink);
    await source.close();
    await sink.close();
  };
  const copied = copy().then(
    () => true,
    async (error) => {
      // The good output may still wait in the sink. A layer that has failed adds no trailer.
      await sink.close().catch(ignore);
      failAfterBuffered(stream, error);
      return false;
    },
  );

  stream.once('close', () => {
    void source.abort();
    void sink.abort();
  });
  return Object.assign(stream, {
    flush(done: () => void = ignore): void {
      if (stream.writableEnded) finished(stream, { readable: false }, () => done());
      else stream.write(FLUSH, () => done());
    },
  });
}

/** A base that reads what is written to the stream, and holds each writer back until its chunk is taken. */
class InputDriver {
  #offered: { chunk: Buffer; done: () => void } | undefined;
  #ended = false;
  #closed = false;
  #isReading = false;
  readonly #changed = new Condition();

  offer(chunk: Buffer, done: () => void): void {
    if (this.#closed || chunk.length === 0) return void done();
    // The writer may reuse its chunk after the callback, and a layer may keep what it reads.
    this.#offered = { chunk: Buffer.from(chunk), done };
    this.#changed.notify();
  }

  end(): void {
    this.#ended = true;
    this.#changed.notify();
  }

  async read(): Promise<Buffer | null> {
    this.#isReading = true;
    this.#changed.notify();
    while (!this.#offered && !this.#ended && !this.#closed) await this.#changed.wait();
    this.#isReading = false;
    return this.#take();
  }

  /** Resolves once all that was offered has been used, and more is wanted. */
  async drained(): Promise<void> {
    while (!this.#isReading && !this.#closed) await this.#changed.wait();
  }

  /** A layer may end its input early. The rest is dropped, so that the writer can finish. */
  close(): void {
    this.#closed = true;
    this.#changed.notify();
    this.#take();
  }

  #take(): Buffer | null {
    const offered = this.#offered;
    this.#offered = undefined;
    offered?.done();
    return offered?.chunk ?? null;
  }
}

/** A channel whose output is the stream's, and waits while the stream's reader is behind. */
function outputChannelOf(stream: Duplex): Channel {
  const demand = new Condition();
  // `_read` is the only sign that the reader wants more.
  const resumeInput = stream._read;
  stream._read = (size: number): void => {
    demand.notify();
    resumeInput.call(stream, size);
  };
  return createChannel({
    write(data: Buffer): Promise<void> | undefined {
      // The push itself may bring the demand.
      const wanted = demand.wait();
      return stream.push(Buffer.from(data)) ? undefined : wanted;
    },
  });
}
