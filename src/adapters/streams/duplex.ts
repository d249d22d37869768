import type { AddressInfo, Socket } from 'node:net';
import { Duplex } from 'node:stream';
import type { TLSSocket } from 'node:tls';
import type { Channel } from '../../channel/index.js';
import { checkAwaited, warnOfUnknown } from '../../helpers/options.js';
import { nextTick } from '../../helpers/turns.js';
import { MAX_TIMER_MS } from '../../helpers/waiting.js';
import { keepResponseIncomplete } from '../../platform/http-parser.js';
import { failAfterBuffered, release } from './failure.js';

/** The options of `toDuplex`. */
export interface DuplexOptions {
  /** Flushes the channel after every write, for conversations through a layer that holds output back. */
  flush?: boolean | undefined;
  /** Whether the channel is closed once both directions have ended; true by default. */
  autoDestroy?: boolean | undefined;
}

/** The options of `toSocket`. */
export interface SocketOptions {
  /** Keeps the output open after the peer has ended its own; false by default. */
  allowHalfOpen?: boolean | undefined;
  /** Flushes the channel after every write, so that no layer holds it back; true by default. */
  flush?: boolean | undefined;
}

/** What is read and written: the channel itself, or the messages of a framing on it. */
interface Source {
  read(): Promise<Buffer | null>;
  write(chunk: Buffer): Promise<void>;
}

type Done = (error?: Error | null) => void;

/**
 * A Duplex over a channel, with what programs ask of a `net.Socket`.
 * Options and addresses are those of the channel's base, if that is a socket.
 */
export class ChannelDuplex extends Duplex {
  readonly connecting = false;
  readonly pending = false;
  /** From `toSocket`, true over TLS, as on a `TLSSocket`. */
  encrypted: true | undefined;
  bytesRead = 0;
  bytesWritten = 0;
  /** What `setTimeout` was last given. */
  timeout: number | undefined;
  readonly #channel: Channel;
  readonly #source: Source;
  readonly #flushes: boolean;
  readonly #base: Partial<Socket>;
  #idleTimer: NodeJS.Timeout | undefined;

  constructor(channel: Channel, source: Source, { flush = false, autoDestroy = true }: DuplexOptions) {
    // Node honours these two, though its types leave them out.
    const directions = { readable: channel.readable, writable: channel.writable };
    super({ ...directions, autoDestroy });
    this.#channel = channel;
    this.#source = source;
    this.#flushes = flush;
    this.#base = channel.base ?? {};
  }

  get localAddress(): string | undefined {
    return this.#base.localAddress;
  }

  get localFamily(): string | undefined {
    return this.#base.localFamily;
  }

  get localPort(): number | undefined {
    return this.#base.localPort;
  }

  get remoteAddress(): string | undefined {
    return this.#base.remoteAddress;
  }

  get remoteFamily(): string | undefined {
    return this.#base.remoteFamily;
  }

  get remotePort(): number | undefined {
    return this.#base.remotePort;
  }

  get readyState(): 'open' | 'readOnly' | 'writeOnly' | 'closed' {
    if (this.readable) return this.writable ? 'open' : 'readOnly';
    return this.writable ? 'writeOnly' : 'closed';
  }

  address(): AddressInfo | Record<string, never> {
    const { localAddress: address, localFamily: family = '', localPort: port = 0 } = this;
    return address === undefined ? {} : { address, family, port };
  }

  /** For clients that connect the socket that they are given. It is connected already, and only says so. */
  connect(...args: unknown[]): this {
    const listener = args.at(-1);
    if (typeof listener === 'function') this.once('connect', listener as () => void);
    nextTick(() => {
      if (!this.destroyed) for (const event of ['connect', 'ready']) this.emit(event);
    });
    return this;
  }

  /** Emits 'timeout' after this long without traffic, and closes nothing. Zero turns that off. */
  setTimeout(ms: number, listener?: () => void): this {
    if (typeof ms !== 'number' || !(ms >= 0)) throw new RangeError(`ms must be 0 or more, not ${String(ms)}`);
    if (this.destroyed) return this;
    this.timeout = ms;
    clearTimeout(this.#idleTimer);
    this.#idleTimer =
      ms > 0 ? setTimeout(() => this.emit('timeout'), Math.min(ms, MAX_TIMER_MS)).unref() : undefined;
    if (listener) this[ms > 0 ? 'once' : 'off']('timeout', listener);
    return this;
  }

  setNoDelay(noDelay?: boolean): this {
    this.#base.setNoDelay?.(noDelay);
    return this;
  }

  setKeepAlive(enable?: boolean, initialDelay?: number): this {
    this.#base.setKeepAlive?.(enable, initialDelay);
    return this;
  }

  ref(): this {
    this.#base.ref?.();
    return this;
  }

  unref(): this {
    this.#base.unref?.();
    return this;
  }

  /** Closes the channel once all that was written has gone. */
  destroySoon(): void {
    if (this.writable) this.end();
    if (this.writableFinished) this.destroy();
    else this.once('finish', () => this.destroy());
  }

  /** Aborts the channel, so that a TCP peer sees a reset. */
  resetAndDestroy(): this {
    void this.#channel.abort();
    return this.destroy();
  }

  override _read(): void {
    this.#source.read().then(
      (chunk) => nextTick(() => this.#arrive(chunk)),
      (error) => failAfterBuffered(this, error),
    );
  }

  override _writev(chunks: { chunk: Buffer }[], done: Done): void {
    report(this.#send(chunks), done);
  }

  override _final(done: Done): void {
    report(this.#channel.end(), done);
  }

  override _destroy(error: Error | null, done: Done): void {
    clearTimeout(this.#idleTimer);
    this.#idleTimer = undefined;
    report(release(this.#channel, error), (closeError) => done(error ?? closeError ?? null));
  }

  #arrive(chunk: Buffer | null): void {
    if (this.destroyed) return;
    this.bytesRead += chunk?.length ?? 0;
    this.#idleTimer?.refresh();
    this.push(chunk);
  }

  async #send(chunks: readonly { chunk: Buffer }[]): Promise<void> {
    for (const { chunk } of chunks) {
      this.bytesWritten += chunk.length;
      await this.#source.write(chunk);
      this.#idleTimer?.refresh();
    }
    if (this.#flushes) await this.#channel.flush();
  }
}

/** Callbacks leave the promise chain, so that a listener's exception stays an ordinary uncaught one. */
function report(work: Promise<void>, done: Done): void {
  work.then(
    () => nextTick(done, null),
    (error) => nextTick(done, error),
  );
}

/** Clients that keep a connection for later learn that it has gone only from its 'close' event. */
class ChannelSocket extends ChannelDuplex {
  constructor(channel: Channel, { allowHalfOpen = false, flush = true }: SocketOptions) {
    super(channel, channel, { flush });
    this.allowHalfOpen = allowHalfOpen;
    const hasTls = channel.layers.some((name) => name.split('+').includes('tls'));
    this.encrypted = hasTls ? true : (channel.base as Partial<TLSSocket> | undefined)?.encrypted;
    // A socket sees the peer's end though nobody reads it.
    this.read(0);
  }

  override push(chunk: unknown): boolean {
    const hasRoom = super.push(chunk);
    if (chunk === null) this.read(0);
    return hasRoom;
  }

  override emit(event: string | symbol, ...args: unknown[]): boolean {
    if (event === 'error') keepResponseIncomplete(this);
    return event === 'close' ? super.emit(event, this.errored !== null) : super.emit(event, ...args);
  }
}

/**
 * `toDuplex` with the habits of a `net.Socket`: it closes after the peer's end, and holds no output back.
 *
 * @example
 * http.request({ createConnection: () => toSocket(channel) }, onResponse).end();
 */
export function toSocket(channel: Channel, options: SocketOptions = {}): ChannelDuplex & Socket {
  checkAwaited('toSocket', channel);
  warnOfUnknown('toSocket', options, ['allowHalfOpen', 'flush'] satisfies (keyof SocketOptions)[]);
  // Clients declare that they take a Socket, though they use only the members that this has.
  return new ChannelSocket(channel, options) as ChannelDuplex as ChannelDuplex & Socket;
}

/**
 * Takes the channel over, unread bytes first. `end` half-closes it, `destroy` closes it, and an error aborts it.
 * For code that expects a socket, use `toSocket`.
 */
export function toDuplex(channel: Channel, options: DuplexOptions = {}): ChannelDuplex {
  checkAwaited('toDuplex', channel);
  warnOfUnknown('toDuplex', options, ['flush', 'autoDestroy'] satisfies (keyof DuplexOptions)[]);
  return new ChannelDuplex(channel, channel, options);
}
