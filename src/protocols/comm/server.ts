import {
  type Address,
  type Channel,
  listen,
  type Server,
  type ServerOptions,
  type WaitOptions,
} from '../../channel/index.js';
import { checkAwaited, warnOfUnknown } from '../../helpers/options.js';
import { ignore, withTimeout } from '../../helpers/waiting.js';
import { Connection, isPeerLoss } from './connection.js';
import { answerHello, setUp } from './handshake.js';
import { register } from './own-servers.js';
import { COMMON_OPTIONS, type CommHandler, type CommOptions, type CommPeer, settingsOf } from './types.js';

/** The options of {@link listenComm}. */
export interface ListenCommOptions extends CommOptions, ServerOptions {
  /** Gets each client after its hello, before any of its scripts. If it fails, that client is closed. */
  onPeer?: ((peer: CommPeer) => unknown) | undefined;
}

/** Speaks as the server on a channel, which it then owns. Resolves once the client has said hello. */
export async function serveComm(
  channel: Channel,
  handler: CommHandler,
  options: CommOptions & WaitOptions = {},
): Promise<CommPeer> {
  checkHandler(handler);
  checkAwaited('serveComm', channel);
  warnOfUnknown('serveComm', options, [...COMMON_OPTIONS, 'signal'] satisfies (keyof typeof options)[]);
  return accept(channel, handler, options);
}

/**
 * Serves comm clients. Each script goes to `handler`; nothing is evaluated here.
 * @example await using server = await listenComm({ port: 4100 }, (script) => script.toUpperCase());
 */
export async function listenComm<A extends Address>(
  address: A,
  handler: CommHandler,
  options: ListenCommOptions = {},
): Promise<Server<A>> {
  checkHandler(handler);
  warnOfUnknown('listenComm', options, [
    ...COMMON_OPTIONS,
    'mode',
    'onPeer',
  ] satisfies (keyof ListenCommOptions)[]);
  const { onError } = settingsOf(options);
  const peers = new Set<CommPeer>();
  let closing: Promise<void> | undefined;

  async function admit(channel: Channel): Promise<void> {
    await accept(channel, handler, options, (peer) => void track(peer));
  }

  async function track(peer: CommPeer): Promise<void> {
    peers.add(peer);
    void peer.finished.then(() => peers.delete(peer));
    try {
      await (closing ? peer.close() : options.onPeer?.(peer));
    } catch (error) {
      if (!(peer.closed && isPeerLoss(error))) onError(error);
      await peer.close().catch(onError);
    }
  }

  const server = await listen(address, admit, {
    mode: options.mode,
    onError: (error) => isPeerLoss(error) || onError(error),
  });

  const bound: Address = server.address;
  const filtersClients = options.prepare !== undefined || options.onPeer !== undefined;
  const unregister =
    'port' in bound
      ? register({ host: bound.host as string, port: bound.port, handler, filtersClients })
      : ignore;

  /** The peers go first, each in its own time, because the server would cut them off. */
  async function shutDown(): Promise<void> {
    unregister();
    await Promise.all([...peers].map((peer) => peer.close().catch(onError)));
    await server.close();
  }

  function close(): Promise<void> {
    closing ??= shutDown();
    return closing;
  }

  return { address: server.address, close, [Symbol.asyncDispose]: close };
}

async function accept(
  given: Channel,
  handler: CommHandler,
  options: CommOptions & WaitOptions,
  onPeer?: (peer: CommPeer) => void,
): Promise<CommPeer> {
  const settings = settingsOf(options);
  const expired = (): Error => new Error(`the client sent no hello within ${settings.stallTimeoutMs} ms`);
  return withTimeout(settings.stallTimeoutMs, expired, (timeout) => {
    const signal = options.signal ? AbortSignal.any([options.signal, timeout]) : timeout;
    return setUp(given, { prepare: options.prepare, signal }, async (channel) => {
      const id = await answerHello(channel, signal);
      return new Connection(channel, id, handler, settings).start(onPeer);
    });
  });
}

function checkHandler(handler: CommHandler): void {
  if (typeof handler !== 'function') throw new TypeError(`handler must be a function, not ${typeof handler}`);
}
