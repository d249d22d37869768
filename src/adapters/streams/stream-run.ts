import { isAnyArrayBuffer } from 'node:util/types';
import { hasCode } from '../../helpers/errors.js';
import { nextTurn } from '../../helpers/turns.js';

/** A stream is paused while this much of its output waits to be taken. */
export const HIGH_WATER_MARK = 64 * 1024;

/** A stream's chunk as bytes. Streams may carry any value, and channels do not. */
export function bytesFromStream(chunk: unknown): Uint8Array {
  if (typeof chunk === 'string') return Buffer.from(chunk);
  if (ArrayBuffer.isView(chunk)) return Buffer.from(chunk.buffer, chunk.byteOffset, chunk.byteLength);
  if (isAnyArrayBuffer(chunk)) return Buffer.from(chunk);
  throw new TypeError(`the stream produced a value of type ${typeof chunk}, not bytes or text`);
}

/** What only some streams have. zlib's have all of it. */
interface Extras {
  destroy?(): void;
  flush?(done: () => void): void;
  readonly bytesWritten?: number;
}

/** Takes what a stream does of its own accord, between two steps. */
export interface Listener {
  output(chunk: Uint8Array, run: StreamRun): void;
  ended?(): void;
  failed?(error: unknown): void;
}

/** The life of one transform stream, driven a step at a time. Each step yields the output that it causes. */
export class StreamRun {
  readonly #stream: NodeJS.ReadWriteStream & Extras;
  readonly #listener: Listener;
  #state: 'stepping' | 'idle' | 'destroyed' = 'idle';
  #output: Uint8Array[] = [];
  #outputBytes = 0;
  #fedBytes = 0;
  #ended = false;
  #failure: { error: unknown } | undefined;
  #wake = (): void => {};

  constructor(stream: NodeJS.ReadWriteStream, listener: Listener) {
    this.#listener = listener;
    this.#stream = stream;
    stream.on('data', (chunk) => this.#collect(chunk));
    stream.on('error', (error) => this.#failAfterBuffered(error));
    stream.on('end', () => {
      this.#ended = true;
      if (this.#state === 'idle') listener.ended?.();
      this.#wake();
    });
    stream.on('close', () => {
      if (!this.#ended) this.#fail(new Error('the stream was destroyed before its end'));
    });
  }

  /** Whether the stream has ended its output. It may do so before its input ends. */
  get ended(): boolean {
    return this.#ended;
  }

  /** How many bytes of input an ended stream left untouched, if it says. */
  get unusedBytes(): number {
    return this.#fedBytes - (this.#stream.bytesWritten ?? this.#fedBytes);
  }

  feed(data: Buffer): AsyncIterable<Uint8Array> {
    const stream = this.#stream;
    // Streams keep their chunks, and many change them in place.
    const chunk = Buffer.from(data);
    this.#fedBytes += chunk.length;
    return this.#step((done) => {
      const takesCallback = stream.write.length !== 1;
      if (takesCallback) stream.write(chunk, (error) => (error ? this.#failAfterBuffered(error) : done()));
      else if (stream.write(chunk)) done();
      else stream.once('drain', done);
    });
  }

  flush(): AsyncIterable<Uint8Array> {
    return this.#step((done) => (this.#stream.flush && !this.#ended ? this.#stream.flush(done) : done()));
  }

  async *finish(): AsyncIterable<Uint8Array> {
    try {
      yield* this.#step(() => this.#ended || this.#stream.end());
    } finally {
      this.destroy();
    }
  }

  /** Throws if the stream has failed. */
  check(): void {
    if (this.#failure) throw this.#failure.error;
  }

  pause(): void {
    this.#stream.pause();
  }

  resume(): void {
    this.#stream.resume();
  }

  destroy(): void {
    this.#state = 'destroyed';
    this.#stream.destroy?.();
  }

  /** Yields output until `start` calls back and the stream falls quiet, or until the stream ends. */
  async *#step(start: (done: () => void) => unknown): AsyncIterable<Uint8Array> {
    let done = false;
    this.#state = 'stepping';
    this.resume();
    if (!this.#failure) {
      start(() => {
        done = true;
        this.#wake();
      });
    }
    for (;;) {
      // Generators and composed streams call back first and produce a few ticks later, and so does a fault.
      const settled = done;
      await nextTurn();
      if (this.#output.length > 0) yield this.#take();
      else if (this.#failure) throw this.#failure.error;
      else if (settled || this.#ended) break;
      else if (!done) await new Promise<void>((resolve) => (this.#wake = resolve));
    }
    this.#state = 'idle';
  }

  #collect(chunk: unknown): void {
    if (this.#failure || this.#state === 'destroyed') return;
    try {
      const bytes = bytesFromStream(chunk);
      if (this.#state === 'idle') return void this.#listener.output(bytes, this);
      this.#output.push(bytes);
      this.#outputBytes += bytes.length;
    } catch (error) {
      this.#fail(error);
    }
    if (this.#outputBytes >= HIGH_WATER_MARK) this.pause();
    this.#wake();
  }

  #take(): Uint8Array {
    const output = Buffer.concat(this.#output);
    this.#output = [];
    this.#outputBytes = 0;
    this.#stream.resume();
    return output;
  }

  #fail(error: unknown): void {
    // The second callback has probably repeated the output of the first.
    if (hasCode(error, 'ERR_MULTIPLE_CALLBACK')) this.#output = [];
    if (this.#failure) return;
    this.#failure = { error };
    if (this.#state === 'idle') this.#listener.failed?.(error);
    this.#wake();
  }

  /** A failed stream emits no more data, but what it has buffered is good. */
  #failAfterBuffered(error: unknown): void {
    const stream = this.#stream.removeAllListeners('data');
    for (let chunk: unknown = stream.read?.(); chunk; chunk = stream.read()) this.#collect(chunk);
    this.#fail(error);
  }
}
