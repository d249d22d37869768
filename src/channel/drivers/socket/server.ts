import type { Socket } from 'node:net';
import { hasCode, messageOf } from '../../../helpers/errors.js';
import { load } from '../../../helpers/lazy.js';
import { checkInteger, warnOfUnknown } from '../../../helpers/options.js';
import { nextTurn } from '../../../helpers/turns.js';
import {
  Condition,
  deferred,
  ignore,
  isPromise,
  MAX_TIMER_MS,
  onAbort,
  within,
} from '../../../helpers/waiting.js';
import { channelOver } from '../../channel.js';
import { ChannelError } from '../../errors.js';
import type { Address, Channel, Server, ServerCloseOptions, ServerOptions } from '../../types.js';
import { bindServer } from './bind.js';
import { EndWithoutReset, SocketDriver } from './driver.js';

const SOCKET_OPTIONS = { allowHalfOpen: true, pauseOnConnect: true };
/** How long the output of a failed handler may make no progress. */
const STALL_TIMEOUT_MS = 10_000;

/** Makes a channel of a new connection, and calls `onGone` when that connection is over. */
export type ChannelMaker<C> = (socket: Socket, onGone: () => void) => C;

/**
 * Listens on a TCP port, on the loopback address by default, or on an owner-only Unix socket.
 *
 * @example
 * await using server = await listen({ port: 4000 }, async (channel) => {
 *   const messages = await channel.push(lines());
 *   await messages.forEach((line) => messages.write(line.toUpperCase()));
 *   await channel.close();
 * });
 */
export function listen<A extends Address>(
  address: A,
  onChannel: (channel: Channel<Socket>) => unknown,
  options: ServerOptions = {},
): Promise<Server<A>> {
  warnOfUnknown('listen', options, ['onError', 'mode'] satisfies (keyof ServerOptions)[]);
  return listenWith(channelMakerFor(address), address, onChannel, options);
}

/** `listen`, with channels that `makeChannel` makes. */
export async function listenWith<A extends Address, C extends Channel>(
  makeChannel: ChannelMaker<C>,
  address: A,
  onChannel: (channel: C) => unknown,
  options: ServerOptions,
): Promise<Server<A>> {
  const { onError = warn, mode } = options;
  if (typeof onChannel !== 'function')
    throw new TypeError('listen needs a function to call with each channel');
  const channels = new OpenChannels();

  function serve(socket: Socket): void {
    let channel: C | undefined;
    const fail = (error: unknown): void => {
      if (channel) void endAfterFailure(channel, error);
      if (!channels.wasCutOff(error)) onError(error);
    };
    try {
      channel = makeChannel(socket, () => channels.delete(channel as C));
      channels.add(channel);
      const handled = onChannel(channel);
      if (isPromise(handled)) handled.then(undefined, fail);
    } catch (error) {
      fail(error);
    }
  }

  const server = load('node:net').createServer(SOCKET_OPTIONS, serve);
  const bound = await bindServer(server, address, mode);
  server.on('error', onError);

  async function close(options?: ServerCloseOptions): Promise<void> {
    warnOfUnknown('server.close', options, ['graceMs', 'signal'] satisfies (keyof ServerCloseOptions)[]);
    const { graceMs, signal } = options ?? {};
    if (graceMs !== undefined && graceMs !== Number.POSITIVE_INFINITY)
      checkInteger('graceMs', graceMs, 0, MAX_TIMER_MS);
    if (server.listening) server.close();
    await channels.close(graceMs, signal);
  }
  return { address: bound as Server<A>['address'], close, [Symbol.asyncDispose]: () => close() };
}

/** Listens until one connection has come, or `stop` is called. A later one is refused, so its sender knows. */
export async function acceptOne(
  address: Address,
): Promise<{ address: Address; channel: Promise<Channel<Socket>>; stop(): void }> {
  const server = load('node:net').createServer(SOCKET_OPTIONS);
  const stop = (): void => void (server.listening && server.close());
  const first = deferred<Channel<Socket>>();
  server.once('connection', (socket) => {
    stop();
    first.resolve(channelMakerFor(address)(socket, ignore));
  });
  const bound = await bindServer(server, address);
  server.on('error', first.reject);
  return { address: bound, channel: first.promise, stop };
}

function channelMakerFor(address: Address): ChannelMaker<Channel<Socket>> {
  const isTcp = (address as { port?: number } | undefined)?.port !== undefined;
  return (socket, onGone) => channelOver(new SocketDriver(socket, isTcp, onGone), socket);
}

/** A server's channels, and how they end with it. */
class OpenChannels {
  readonly #open = new Set<Channel>();
  readonly #emptied = new Condition();
  #closed: Promise<unknown> | undefined;
  /** Whether the server has begun to end channels itself. */
  #cutting = false;

  add(channel: Channel): void {
    this.#open.add(channel);
  }

  delete(channel: Channel): void {
    this.#open.delete(channel);
    if (this.#open.size === 0) this.#emptied.notify();
  }

  /** Whether a handler's error only says that the server has ended its channel. */
  wasCutOff(error: unknown): boolean {
    return this.#cutting && hasCode(error, 'CLOSED');
  }

  /** The first call decides whether the channels may finish. A later one can only shorten the wait. */
  async close(graceMs: number | undefined, signal: AbortSignal | undefined): Promise<void> {
    this.#closed ??= graceMs === undefined ? this.#closeAll() : this.#untilEmpty();
    const abortAll = (): void => this.#abortAll();
    const timer = Number.isFinite(graceMs) ? setTimeout(abortAll, graceMs) : undefined;
    const stopListening = onAbort(signal, abortAll);
    await this.#closed;
    clearTimeout(timer);
    stopListening();
    signal?.throwIfAborted();
  }

  async #untilEmpty(): Promise<void> {
    if (this.#open.size > 0) await this.#emptied.wait();
  }

  #closeAll(): Promise<unknown> {
    this.#cutting = true;
    return Promise.allSettled([...this.#open].map((channel) => channel[Symbol.asyncDispose]()));
  }

  #abortAll(): void {
    this.#cutting = true;
    const reason = new ChannelError('CLOSED', 'the server was closed before this channel had finished');
    for (const channel of this.#open) void channel.abort(reason).then(() => this.delete(channel));
  }
}

/** Sends what a failed handler has written, without the trailers that would make it pass for a whole answer. */
async function endAfterFailure(channel: Channel, cause: unknown): Promise<void> {
  try {
    // The handler has closed it already, and that close may still be sending.
    if (!channel.readable && !channel.writable) return await channel[Symbol.asyncDispose]();
    const isSent = await sendQueued(channel);
    await channel.abort(isSent ? new EndWithoutReset('CLOSED', 'the handler has failed', { cause }) : cause);
  } catch {
    await channel.abort(cause);
  }
}

/** Flushes for as long as that makes progress, and tells whether all has gone out. */
async function sendQueued(channel: Channel): Promise<boolean> {
  const onRefusal = (next: () => Promise<void>) => (error: unknown) =>
    hasCode(error, 'MODE') ? next() : Promise.reject(error);
  // A flush is refused once the output has ended, and an end too while a section is open.
  const flushed = channel.flush().catch(onRefusal(() => channel.end()));
  const isSent = flushed.catch(onRefusal(nextTurn)).then(() => channel.queuedBytes === 0);
  for (;;) {
    const queued = channel.queuedBytes;
    const outcome = await within(STALL_TIMEOUT_MS, isSent);
    if (outcome !== undefined || channel.queuedBytes >= queued) return outcome ?? false;
  }
}

function warn(error: unknown): void {
  process.emitWarning(`a connection failed: ${messageOf(error)}`, 'ChannelWarning');
}
