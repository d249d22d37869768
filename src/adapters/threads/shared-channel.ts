import { MessagePort } from 'node:worker_threads';
import {
  type Bytes,
  type Channel,
  ChannelError,
  type ChunkLoop,
  type CopyOptions,
  checkPushable,
  copy,
  type Framing,
  type FramingOptions,
  type Messages,
  type NumberFormat,
  type NumberOf,
  type Origin,
  type Parser,
  type PeekOptions,
  type Transform,
  type WaitOptions,
} from '../../channel/index.js';
import { copyOf } from '../../helpers/bytes.js';
import { signalOf } from '../../helpers/call-options.js';
import { abortable, ignore } from '../../helpers/waiting.js';
import { Caller } from './caller.js';
import type { Gauges, GuestLink, Status } from './calls.js';
import { packError } from './clone.js';
import { GuestHandle } from './guest-handle.js';
import { Link } from './link.js';
import { Parses } from './parse.js';
import { HostedFraming } from './worker-framing.js';
import { HostedLayer } from './worker-layer.js';

const GONE: Status = { readable: false, writable: false, layers: [], gauges: [] };

interface Hosted {
  readonly layer: HostedLayer;
  readonly framing: HostedFraming<object, never> | undefined;
  /** A thread lives for as long as it has a layer to run. */
  readonly letGo: () => void;
}

/** A channel of another thread's. Each call is carried out there, in order. */
class SharedChannel implements Channel<MessagePort> {
  readonly base: MessagePort;
  readonly #link: GuestLink;
  readonly #parses: Parses;
  readonly #caller: Caller;
  readonly #hosted = new Map<number, Hosted>();
  #status = GONE;
  #lastId = 0;

  static async open(port: MessagePort): Promise<SharedChannel> {
    const channel = new SharedChannel(port);
    await channel.#link.call('status', null);
    return channel;
  }

  private constructor(port: MessagePort) {
    const layer = (id: number, gauges?: Gauges): HostedLayer => {
      const hosted = this.#hosted.get(id) as Hosted;
      if (gauges) hosted.layer.handle.update(gauges);
      return hosted.layer;
    };
    this.base = port;
    this.#link = new Link(port, {
      handlers: {
        status: (status): void => {
          this.#status = status;
          for (const [id, gauges] of status.gauges) this.#hosted.get(id)?.layer.handle.update(gauges);
        },
        initialize: ({ id, name, mode }) => layer(id).initialize(name, mode),
        invoke: ({ id, method, first, second, gauges }) =>
          layer(id, gauges).invoke(
            method,
            [first, second].filter((argument) => argument !== undefined),
          ),
        next: ({ id, iterator, gauges }) => layer(id, gauges).next(iterator),
        rest: ({ id }) => this.#hosted.get(id)?.layer.rest(),
        abandon: ({ id, iterator }) => layer(id).abandon(iterator),
        finalize: ({ id, closed, gauges }): Promise<void> => {
          this.#hosted.get(id)?.layer.handle.update(gauges);
          return this.#remove(id, closed);
        },
      },
      onGone: (): void => {
        this.#status = GONE;
        for (const id of this.#hosted.keys()) void this.#remove(id, true);
      },
      goneError: () => new ChannelError('CLOSED', 'the thread that owns this channel has ended'),
    });
    this.#parses = new Parses(this.#link);
    this.#caller = new Caller(this.#parses);
  }

  get readable(): boolean {
    return this.#status.readable;
  }

  get writable(): boolean {
    return this.#status.writable;
  }

  get layers(): readonly string[] {
    return this.#status.layers;
  }

  push<In extends {}, Out>(framing: Framing<In, Out>, options?: WaitOptions): Promise<Messages<In, Out>>;
  push<T extends Transform>(transform: T, options?: WaitOptions): Promise<T>;
  async push(target: Transform | Framing<object, never>, options?: WaitOptions): Promise<unknown> {
    checkPushable(target);
    const id = ++this.#lastId;
    const layer = new HostedLayer(id, target, new GuestHandle(this.#link, id, this.base));
    const description = layer.describe();
    let framing: Hosted['framing'];
    if (target.kind === 'framing') {
      framing = new HostedFraming(this.#link, id, target);
      description.framing = {
        endsRecord: target.endsRecord,
        maxSize: target.maxSize,
        ledger: framing.ledger,
      };
    }
    this.#hosted.set(id, { layer, framing, letGo: this.#link.hold() });
    try {
      const [messages] = await Promise.all([
        framing?.open(),
        this.#caller.call('push', description, signalOf('push', options)),
      ]);
      return messages ?? target;
    } catch (error) {
      await this.#remove(id, true);
      throw error;
    }
  }

  pop(options?: WaitOptions): Promise<void> {
    const signal = signalOf('pop', options);
    // At once, so that a loop whose handler pops takes no further message.
    if (!signal?.aborted) for (const { framing } of this.#hosted.values()) void framing?.finish(false);
    return this.#caller.call('pop', { abortable: signal !== undefined }, signal);
  }

  read(options?: WaitOptions & { max?: number }): Promise<Buffer | null> {
    return this.#caller.call('read', { max: options?.max }, signalOf('read', options));
  }

  readExactly(count: number, options?: WaitOptions): Promise<Buffer> {
    return this.#caller.call('readExactly', { count }, signalOf('readExactly', options));
  }

  readLine(options?: WaitOptions & { maxSize?: number }): Promise<string | null> {
    return this.#caller.call('readLine', { maxSize: options?.maxSize }, signalOf('readLine', options));
  }

  readAll(options?: WaitOptions & { maxSize?: number }): Promise<Buffer> {
    return this.#caller.call('readAll', { maxSize: options?.maxSize }, signalOf('readAll', options));
  }

  readUntil(delimiter: Bytes, options?: WaitOptions & FramingOptions): Promise<Buffer | null> {
    return this.#caller.call(
      'readUntil',
      { delimiter, maxSize: options?.maxSize },
      signalOf('readUntil', options),
    );
  }

  readNumber<F extends NumberFormat>(format: F, options?: WaitOptions): Promise<NumberOf<F>> {
    return this.#caller.call('readNumber', { format }, signalOf('readNumber', options)) as Promise<
      NumberOf<F>
    >;
  }

  peek(count: number, options?: PeekOptions): Promise<Buffer> {
    return this.#caller.call(
      'peek',
      { count, from: options?.from, max: options?.max },
      signalOf('peek', options),
    );
  }

  skip(count: number, options?: WaitOptions): Promise<void> {
    return this.#caller.call('skip', { count }, signalOf('skip', options));
  }

  parse<T extends {}>(parser: Parser<T>, options?: WaitOptions & FramingOptions): Promise<T | null> {
    const signal = signalOf('parse', options);
    return this.#caller.inTurn(() => this.#parses.parse(parser, options?.maxSize, signal));
  }

  async *[Symbol.asyncIterator](): AsyncIterator<Buffer> {
    for (let chunk = await this.read(); chunk; chunk = await this.read()) yield chunk;
  }

  unread(data: Bytes): void {
    if (!this.readable)
      throw new ChannelError(this.writable ? 'MODE' : 'CLOSED', 'the channel is not readable');
    this.#checkNothingBorrowed('unread');
    this.#caller.call('unread', { data: copyOf(data) }).catch(ignore);
  }

  write(data: Bytes): Promise<void> {
    return this.#caller.call('write', { data });
  }

  flush(options?: WaitOptions): Promise<void> {
    return this.#caller.call('flush', null, signalOf('flush', options));
  }

  copyTo(target: Channel, options?: CopyOptions): Promise<number> {
    signalOf('copyTo', options);
    const eachChunk: ChunkLoop = async (left, handler, signal) => {
      const use = async (chunk: Buffer | null): Promise<boolean> => {
        if (chunk) await abortable(Promise.resolve(handler(chunk)), signal);
        return chunk !== null;
      };
      while (left() > 0 && (await this.#caller.readInto(use, left(), signal)));
    };
    return copy(this, eachChunk, target, undefined, options);
  }

  async seek(offset: number, origin?: Origin): Promise<number> {
    this.#checkNothingBorrowed('seek');
    return this.#caller.call('seek', { offset, origin });
  }

  async tell(): Promise<number> {
    this.#checkNothingBorrowed('tell');
    return this.#caller.call('tell', null);
  }

  end(options?: WaitOptions): Promise<void> {
    return this.#caller.call('end', null, signalOf('end', options));
  }

  get queuedBytes(): never {
    throw onlyInHost('queuedBytes');
  }

  async section(): Promise<never> {
    throw onlyInHost('section');
  }

  inspect(): never {
    throw onlyInHost('inspect');
  }

  trace(): never {
    throw onlyInHost('trace');
  }

  async abort(reason?: unknown): Promise<void> {
    const request = { reason: reason === undefined ? undefined : packError(reason) };
    await this.#link.call('abort', request).catch(ignore);
  }

  async close(options?: WaitOptions): Promise<void> {
    const signal = signalOf('close', options);
    if (!this.#link.gone) await this.#caller.call('close', { abortable: signal !== undefined }, signal);
  }

  async [Symbol.asyncDispose](): Promise<void> {
    if (!this.#link.gone) await this.#caller.call('dispose', null);
  }

  #checkNothingBorrowed(call: string): void {
    if (![...this.#hosted.values()].some(({ framing }) => framing && !framing.finished)) return;
    throw new ChannelError('UNSUPPORTED', `on a shared channel, pop the framing before ${call}`);
  }

  async #remove(id: number, closed: boolean): Promise<void> {
    const hosted = this.#hosted.get(id);
    this.#hosted.delete(id);
    await hosted?.framing?.finish(closed);
    await hosted?.layer.finalize();
    hosted?.letGo();
  }
}

/** In a worker: the channel behind a port from `shareChannel`. */
export async function openShared(port: MessagePort): Promise<Channel<MessagePort>> {
  if (!(port instanceof MessagePort))
    throw new TypeError('openShared needs the port that shareChannel returned');
  return SharedChannel.open(port);
}

function onlyInHost(call: string): ChannelError {
  return new ChannelError('UNSUPPORTED', `${call} works only in the thread that has the channel`);
}
