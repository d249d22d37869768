import type { Socket } from 'node:net';
import { hasCode, messageOf } from '../../../helpers/errors.js';
import { warnOfUnknown } from '../../../helpers/options.js';
import { deferred, ignore } from '../../../helpers/waiting.js';
import { channelOver } from '../../channel.js';
import type { Address, Channel, Server, ServerOptions } from '../../types.js';
import { SocketDriver } from './socket.js';

const SOCKET_OPTIONS = { allowHalfOpen: true, pauseOnConnect: true };

/** Makes a channel of a new connection, and calls `onGone` when that connection is over. */
export type Adopter<C> = (socket: Socket, onGone: () => void) => C;

/** Listens on a TCP port, on the loopback address by default, or on an owner-only Unix socket. */
export function listen<A extends Address>(
  address: A,
  onChannel: (channel: Channel<Socket>) => unknown,
  options: ServerOptions = {},
): Promise<Server<A>> {
  warnOfUnknown('listen', options, ['onError', 'mode']);
  const adopt: Adopter<Channel<Socket>> = (socket, onGone) =>
    channelOver(new SocketDriver(socket.once('close', onGone)), socket);
  return listenWith(adopt, address, onChannel, options);
}

/** `listen`, with channels that `adopt` makes. */
export async function listenWith<A extends Address, C extends Channel>(
  adopt: Adopter<C>,
  address: A,
  onChannel: (channel: C) => unknown,
  options: ServerOptions,
): Promise<Server<A>> {
  const { onError = warn, mode } = options;
  if (typeof onChannel !== 'function')
    throw new TypeError('listen needs a function to call with each channel');
  const [net, { bindServer }] = await Promise.all([import('node:net'), import('./bind.js')]);
  const open = new Set<C>();
  let closed: Promise<void> | undefined;

  const dispose = (channel: C): Promise<void> =>
    Promise.resolve(channel[Symbol.asyncDispose]()).catch(ignore);

  async function serve(socket: Socket): Promise<void> {
    let channel: C | undefined;
    try {
      channel = adopt(socket, () => open.delete(channel as C));
      open.add(channel);
      await onChannel(channel);
    } catch (error) {
      if (channel) void dispose(channel);
      if (!(closed && hasCode(error, 'CLOSED'))) onError(error);
    }
  }

  const server = net.createServer(SOCKET_OPTIONS, serve);
  const bound = await bindServer(server, address, mode);
  server.on('error', onError);

  const close = (): Promise<void> => {
    if (server.listening) server.close();
    closed ??= Promise.all([...open].map(dispose)).then(ignore);
    return closed;
  };
  return { address: bound as Server<A>['address'], close, [Symbol.asyncDispose]: close };
}

/** Listens until one connection has come, or `stop` is called. A later one is refused, so its sender knows. */
export async function acceptOne(
  address: Address,
): Promise<{ address: Address; channel: Promise<Channel<Socket>>; stop(): void }> {
  const [net, { bindServer }] = await Promise.all([import('node:net'), import('./bind.js')]);
  const server = net.createServer(SOCKET_OPTIONS);
  const stop = (): void => void (server.listening && server.close());
  const first = deferred<Channel<Socket>>();
  server.once('connection', (socket) => {
    stop();
    first.resolve(channelOver(new SocketDriver(socket), socket));
  });
  const bound = await bindServer(server, address);
  server.on('error', first.reject);
  return { address: bound, channel: first.promise, stop };
}

function warn(error: unknown): void {
  process.emitWarning(`a connection failed: ${messageOf(error)}`, 'ChannelWarning');
}
