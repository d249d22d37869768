import { MessagePort } from 'node:worker_threads';
import {
  type AnyLayer,
  type Bytes,
  type Channel,
  ChannelError,
  type ChunkLoop,
  type CopyOptions,
  checkOneLayer,
  checkPushable,
  copy,
  type Framing,
  type FramingOptions,
  formatSnapshot,
  type Messages,
  type NumberFormat,
  type NumberOf,
  type Origin,
  type Parser,
  type PeekOptions,
  partsOf,
  type SectionOptions,
  type Snapshot,
  type TraceEvent,
  type Transform,
  type WaitOptions,
} from '../../channel/index.js';
import { copyOf } from '../../helpers/bytes.js';
import { signalOf } from '../../helpers/call-options.js';
import { abortable, ignore, onAbort } from '../../helpers/waiting.js';
import type { ChannelState, Pushed, WorkerLink } from './calls.js';
import { cloneable } from './clone.js';
import { WorkerParse } from './parse.js';
import { WorkerSide } from './worker.js';
import type { WorkerFraming } from './worker-framing.js';

const CLOSED: ChannelState = {
  readable: false,
  writable: false,
  layers: [],
  snapshot: { state: 'closed', queuedBytes: 0, stack: [], waiting: [] },
};

/**
 * In a worker: the channel behind a port from `shareChannel`.
 *
 * @example
 * await using channel = await openShared(workerData);
 * await channel.push(gzip()); // expands in this thread
 */
export async function openShared(port: MessagePort): Promise<Channel<MessagePort>> {
  if (!(port instanceof MessagePort))
    throw new TypeError('openShared needs the port that shareChannel returned');
  const side = new WorkerSide(port);
  const channel = new SharedChannel(side, 0, port);
  await side.link.call('status', null);
  return channel;
}

/** A channel of another thread's, or a section of one. Each call is carried out there, in order. */
class SharedChannel<Base> implements Channel<Base> {
  readonly base: Base;
  readonly #side: WorkerSide;
  readonly #id: number;
  #state = CLOSED;
  #framings: WorkerFraming<{}, never>[] = [];
  #aborted: { reason: unknown } | undefined;
  /** Later calls wait for an aborted copy's last read, or they would overtake the chunk that it puts back. */
  #heldCalls: (() => void)[] = [];
  #abortedCopies = 0;

  constructor(side: WorkerSide, id: number, base: Base) {
    this.base = base;
    this.#side = side;
    this.#id = id;
    side.watchers.set(id, (state = CLOSED) => {
      this.#state = state;
    });
  }

  get readable(): boolean {
    return this.#state.readable && !this.#aborted;
  }

  get writable(): boolean {
    return this.#state.writable && !this.#aborted;
  }

  get layers(): readonly string[] {
    return this.#state.layers;
  }

  get queuedBytes(): number {
    return this.#state.snapshot.queuedBytes;
  }

  inspect(): Snapshot {
    return this.#state.snapshot;
  }

  [Symbol.for('nodejs.util.inspect.custom')](): string {
    return formatSnapshot(this.inspect());
  }

  trace(listener: (event: TraceEvent) => void): () => void {
    return this.#side.trace(this.#id, listener);
  }

  push<In extends {}, Out>(framing: Framing<In, Out>, options?: WaitOptions): Promise<Messages<In, Out>>;
  push<T extends Transform>(transform: T, options?: WaitOptions): Promise<T>;
  push(target: AnyLayer, options?: WaitOptions): Promise<unknown> {
    return this.#withLayers(target, async (pushed, framing) => {
      checkOneLayer(options);
      if (framing) this.#framings = [...this.#framings.filter(({ finished }) => !finished), framing];
      const [messages] = await Promise.all([
        framing?.open(),
        this.#ask('push', pushed, signalOf('push', options)),
      ]);
      return messages ?? target;
    });
  }

  pop(options?: WaitOptions & { exact?: boolean | undefined }): Promise<void> {
    const signal = signalOf('pop', options);
    // At once, so that a loop whose handler pops takes no further message.
    if (!signal?.aborted) for (const framing of this.#framings) void framing.finish(false);
    return this.#finishing('pop', { exact: options?.exact }, signal);
  }

  async section(bound: number | Transform, options?: SectionOptions): Promise<Channel<Channel>> {
    const signal = signalOf('section', options);
    const id = this.#side.nextId();
    const section = new SharedChannel<Channel>(this.#side, id, this);
    const request = { channel: this.#id, section: id, options: { direction: options?.direction } };
    const open = (bound: number | Pushed): Promise<void> =>
      this.#ask('section', { ...request, bound }, signal);
    try {
      await (typeof bound === 'number' ? open(bound) : this.#withLayers(bound, open));
      return section;
    } catch (error) {
      this.#side.watchers.delete(id);
      throw error;
    }
  }

  read(options?: WaitOptions & { max?: number | undefined }): Promise<Buffer | null> {
    return this.#waiting('read', [], options, { max: options?.max });
  }

  readExactly(count: number, options?: WaitOptions): Promise<Buffer> {
    return this.#waiting('readExactly', [count], options);
  }

  readLine(options?: WaitOptions & FramingOptions): Promise<string | null> {
    return this.#waiting('readLine', [], options, { maxSize: options?.maxSize });
  }

  readAll(options?: WaitOptions & FramingOptions): Promise<Buffer> {
    return this.#waiting('readAll', [], options, { maxSize: options?.maxSize });
  }

  readUntil(delimiter: Bytes, options?: WaitOptions & FramingOptions): Promise<Buffer | null> {
    return this.#waiting('readUntil', [delimiter], options, { maxSize: options?.maxSize });
  }

  readNumber<F extends NumberFormat>(format: F, options?: WaitOptions): Promise<NumberOf<F>> {
    return this.#waiting('readNumber', [format], options);
  }

  peek(count: number, options?: PeekOptions): Promise<Buffer> {
    return this.#waiting('peek', [count], options, { from: options?.from, max: options?.max });
  }

  skip(count: number, options?: WaitOptions): Promise<void> {
    return this.#waiting('skip', [count], options);
  }

  async parse<T extends {}>(parser: Parser<T>, options?: WaitOptions & FramingOptions): Promise<T | null> {
    const id = this.#side.nextId();
    const parse = new WorkerParse(parser, options?.maxSize);
    this.#side.parses.set(id, parse);
    try {
      await this.#ask('parse', { channel: this.#id, id }, signalOf('parse', options));
      return parse.message;
    } catch (error) {
      throw parse.failure ? parse.failure.error : error;
    } finally {
      this.#side.parses.delete(id);
    }
  }

  async *[Symbol.asyncIterator](): AsyncIterator<Buffer> {
    for (let chunk = await this.read(); chunk; chunk = await this.read()) yield chunk;
  }

  unread(data: Bytes): void {
    if (!this.readable)
      throw new ChannelError(this.writable ? 'MODE' : 'CLOSED', 'the channel is not readable');
    this.#checkNoFraming('unread');
    this.#call('unread', [copyOf(data)]).catch(ignore);
  }

  write(data: Bytes): Promise<void> {
    return this.#call('write', [data]);
  }

  flush(options?: WaitOptions): Promise<void> {
    return this.#waiting('flush', [], options);
  }

  copyTo(target: Channel, options?: CopyOptions): Promise<number> {
    signalOf('copyTo', options);
    const eachChunk: ChunkLoop = async (left, handler, signal) => {
      const use = (chunk: Buffer): Promise<unknown> => abortable(Promise.resolve(handler(chunk)), signal);
      while (left() > 0 && (await this.#readInto(use, left(), signal)));
    };
    return copy(this, eachChunk, target, undefined, options);
  }

  async seek(offset: number, origin?: Origin): Promise<number> {
    this.#checkNoFraming('seek');
    return this.#call('seek', [offset, origin]);
  }

  async tell(options?: { exact?: boolean | undefined }): Promise<number> {
    this.#checkNoFraming('tell');
    return this.#call('tell', [{ exact: options?.exact }]);
  }

  end(options?: WaitOptions): Promise<void> {
    return this.#waiting('end', [], options);
  }

  async close(options?: WaitOptions): Promise<void> {
    const signal = signalOf('close', options);
    if (!this.#side.link.gone) await this.#finishing('close', {}, signal);
  }

  async abort(reason?: unknown): Promise<void> {
    this.#aborted ??= { reason };
    for (const framing of this.#framings) framing.abort(reason);
    const request = { channel: this.#id, method: 'abort', args: [cloneable(reason)] };
    await this.#side.link.call('call', request).catch(ignore);
  }

  async [Symbol.asyncDispose](): Promise<void> {
    if (!this.#side.link.gone) await this.#call('dispose', []);
  }

  #checkNoFraming(call: string): void {
    if (this.#framings.every(({ finished }) => finished)) return;
    throw new ChannelError('UNSUPPORTED', `on a shared channel, pop the framing before ${call}`);
  }

  /** Readies each part of `target` to be run here, and calls `push` with their descriptions. */
  async #withLayers<T>(
    target: AnyLayer,
    push: (pushed: Pushed, framing: WorkerFraming<{}, never> | undefined) => Promise<T>,
  ): Promise<T> {
    checkPushable(target);
    const parts = partsOf(target);
    const layers = (parts ?? [target]).map((part) => this.#side.addLayer(part, this.base));
    const composed = parts && { name: target.name };
    try {
      const pushed = { channel: this.#id, parts: layers.map((layer) => layer.describe()), composed };
      return await push(pushed, layers.at(-1)?.framing);
    } catch (error) {
      for (const layer of layers.reverse()) await this.#side.removeLayer(layer, true);
      throw error;
    }
  }

  /** Reads a chunk and passes it to `use`. If `signal` has aborted by the time it arrives, it goes back. */
  async #readInto(
    use: (chunk: Buffer) => Promise<unknown>,
    max: number,
    signal: AbortSignal,
  ): Promise<boolean> {
    signal.throwIfAborted();
    const stopListening = onAbort(signal, () => this.#abortedCopies++);
    const [read] = await Promise.allSettled([this.read({ max, signal })]);
    stopListening();
    if (signal.aborted) {
      const chunk = read.status === 'fulfilled' ? read.value : null;
      const request = { channel: this.#id, method: 'unread', args: [chunk] };
      if (chunk) this.#heldCalls.unshift(() => this.#side.link.tell('call', request));
      if (--this.#abortedCopies === 0) for (const start of this.#heldCalls.splice(0)) start();
      throw signal.reason;
    }
    if (read.status === 'rejected') throw read.reason;
    if (read.value) await use(read.value);
    return read.value !== null;
  }

  /** A call that ends when its signal aborts, or when this thread does. */
  #waiting<T>(
    method: string,
    args: unknown[],
    given: WaitOptions | undefined,
    options: object = {},
  ): Promise<T> {
    return this.#call(method, args, options, signalOf(method, given));
  }

  /** Without a signal, a pop or close goes on though this thread ends, so that no output is lost. */
  #finishing(method: 'pop' | 'close', options: object, signal: AbortSignal | undefined): Promise<void> {
    const request = { channel: this.#id, method, args: [], options, outlivesWorker: !signal };
    return this.#ask('call', request, signal) as Promise<void>;
  }

  #call<T>(method: string, args: unknown[], options?: object, signal?: AbortSignal): Promise<T> {
    return this.#ask('call', { channel: this.#id, method, args, options }, signal) as Promise<T>;
  }

  readonly #ask: WorkerLink['call'] = (name, request, signal) =>
    new Promise((resolve, reject) => {
      const wasOpen = !this.#aborted;
      // The host has only a clone of the reason.
      const fail = (error: unknown): void => reject((wasOpen ? this.#aborted?.reason : undefined) ?? error);
      const start = (): void => void this.#side.link.call(name, request, signal).then(resolve, fail);
      if (this.#abortedCopies === 0) start();
      else this.#heldCalls.push(start);
    });
}
