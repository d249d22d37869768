import { type Duplex, Transform as TransformStream } from 'node:stream';
import { type Channel, createChannel, type Transform } from '../../channel/index.js';
import { deferred, ignore } from '../../helpers/waiting.js';
import { failAfterBuffered } from './late-failure.js';
import { release } from './release.js';

/** One direction of a transform as a Node transform stream. */
export function toTransformStream(transform: Transform, direction: 'read' | 'write'): Duplex {
  if (direction !== 'read' && direction !== 'write') {
    throw new TypeError(`direction must be 'read' or 'write', not ${String(direction)}`);
  }
  const inlet = new Inlet();
  const stream: Duplex = new TransformStream({
    transform: (chunk: Buffer, _encoding, done): void => inlet.offer(chunk, done),
    flush(done): void {
      inlet.end();
      void pumped.then((whole) => whole && !stream.destroyed && done());
    },
  });

  // Real channels on both sides give the transform exactly the calls that it gets anywhere else.
  const source = createChannel(inlet);
  const sink = outletOf(stream);
  const pump = async (): Promise<void> => {
    await (direction === 'read' ? source : sink).push(transform);
    await source.copyTo(sink);
    await source.close();
    await sink.close();
  };
  const pumped = pump().then(
    () => true,
    async (error) => {
      // The good output may still wait in the sink. A layer that has failed adds no trailer.
      await sink.close().catch(ignore);
      failAfterBuffered(stream, error);
      return false;
    },
  );

  stream.once('close', () => {
    const reason = new Error('the stream was destroyed');
    void release(source, reason);
    void release(sink, reason);
  });
  return stream;
}

/** A base that reads what is written to the stream, and holds each writer back until its chunk is taken. */
class Inlet {
  #offered: { chunk: Buffer; done: () => void } | undefined;
  #ended = false;
  #closed = false;
  #change = deferred<void>();

  offer(chunk: Buffer, done: () => void): void {
    if (this.#closed || chunk.length === 0) return void done();
    // The writer may reuse its chunk after the callback, and a layer may keep what it reads.
    this.#offered = { chunk: Buffer.from(chunk), done };
    this.#change.resolve();
  }

  end(): void {
    this.#ended = true;
    this.#change.resolve();
  }

  async read(): Promise<Buffer | null> {
    if (!this.#offered && !this.#ended) {
      this.#change = deferred();
      await this.#change.promise;
    }
    return this.#take();
  }

  /** A layer may end its input early. The rest is dropped, so that the writer can finish. */
  close(): void {
    this.#closed = true;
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
function outletOf(stream: Duplex): Channel {
  let demand = deferred<void>();
  // `_read` is the only sign that the reader wants more.
  const resumeInput = stream._read;
  stream._read = (size: number): void => {
    demand.resolve();
    resumeInput.call(stream, size);
  };
  return createChannel({
    write(data: Buffer): Promise<void> | undefined {
      demand = deferred();
      return stream.push(Buffer.from(data)) ? undefined : demand.promise;
    },
  });
}
