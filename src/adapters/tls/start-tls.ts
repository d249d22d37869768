import type { Duplex } from 'node:stream';
import type { TLSSocket } from 'node:tls';
import {
  type Channel,
  ChannelError,
  channelOver,
  StreamDriver,
  type WaitOptions,
} from '../../channel/index.js';
import { isError } from '../../helpers/identity.js';
import { checkAwaited } from '../../helpers/options.js';
import { setImmediate } from '../../helpers/turns.js';
import { abortable } from '../../helpers/waiting.js';
import { OTHER_RUNTIME } from '../../platform/runtime.js';
import { ChannelDuplex } from '../streams/duplex.js';
import { release } from '../streams/failure.js';
import {
  type ClientOptions,
  checkOptions,
  checkRuntime,
  checkTwoWay,
  closedEarly,
  runHandshake,
  type ServerOptions,
} from './handshake.js';

/** For `startTls`: the options of `tls.connect`, and a signal for the handshake. */
export interface TlsClientOptions extends ClientOptions, WaitOptions {}
/** For `startTls`: `isServer: true` with the options of `tls.createServer`, and a signal for the handshake. */
export interface TlsServerOptions extends ServerOptions, WaitOptions {}

/**
 * Takes a live channel over and runs a TLS handshake on it, starting with its unread bytes.
 * Resolves to the channel of decrypted data. If the handshake fails, `channel` is closed.
 *
 * @deprecated Push `tls()` from `chanstack/tls`. Here, as in Node, a connection that is cut without close_notify
 * looks like a clean end, and there is no way back to plain text.
 */
export async function startTls(
  channel: Channel,
  options: TlsClientOptions | TlsServerOptions = {},
): Promise<Channel<TLSSocket>> {
  checkAwaited('startTls', channel);
  checkOptions('startTls', options, 'signal');
  checkRuntime();
  if (OTHER_RUNTIME === 'Deno') {
    throw new ChannelError('UNSUPPORTED', 'startTls can stall under Deno; push the tls layer instead');
  }
  checkTwoWay(channel);
  const { signal, ...tlsOptions } = options;
  const transport = takeOver(channel);
  const released = new Promise<unknown>((resolve) => transport.on('error', resolve).on('close', resolve));
  try {
    signal?.throwIfAborted();
    const handshake = new Promise<TLSSocket>((accepted, failed) =>
      runHandshake(transport, tlsOptions, channel.base, { accepted, failed }),
    );
    const socket = await abortable(Promise.race([handshake, rejectOnHangUp(transport)]), signal);
    return channelOver(new TlsDriver(socket, transport, released), socket);
  } catch (error) {
    transport.destroy();
    if (error !== signal?.reason && isError(error) && 'code' in error) Error.captureStackTrace(error);
    throw error;
  }
}

/** Reaches the channel through a framing, under which it refuses everybody else's reads, writes and pushes. */
function takeOver(channel: Channel): Duplex {
  const pushed = channel.push<Buffer, Buffer>({
    kind: 'framing',
    name: 'startTls',
    maxSize: Number.POSITIVE_INFINITY,
    read: (input) => input.take(input.length),
    write: (chunk) => chunk,
    finalize(): void {
      // After a pop, the next write would go out in the clear.
      if (channel.readable || channel.writable)
        void release(channel, new ChannelError('CLOSED', 'TLS was popped from under its channel'));
    },
  });
  const source = {
    read: () => pushed.then((messages) => messages.receive()),
    write: (chunk: Buffer) => pushed.then((messages) => messages.write(chunk)),
  };
  // A TLS socket goes down with its transport, unread data and all, so the transport must not close by itself.
  const transport = new ChannelDuplex(channel, source, { flush: true, autoDestroy: false });
  pushed.catch((error) => transport.destroy(error));
  return transport;
}

/** A server's TLS socket would wait for its timeout when the peer leaves in mid-handshake. */
function rejectOnHangUp(transport: Duplex): Promise<never> {
  return new Promise((_, reject) => {
    // What came before the end may yet finish the handshake, or fail it with a better reason.
    transport.once('end', () => setImmediate(reject, closedEarly())).once('error', reject);
  });
}

/** Its close ends with the close of the channel below. */
class TlsDriver extends StreamDriver {
  readonly #transport: Duplex;
  readonly #released: Promise<unknown>;

  constructor(socket: TLSSocket, transport: Duplex, released: Promise<unknown>) {
    super({ read: socket, write: socket });
    this.#transport = transport;
    this.#released = released;
  }

  override abort(reason: unknown): void {
    this.#transport.destroy(reason as Error);
    super.abort(reason);
  }

  override async close({ signal }: WaitOptions): Promise<void> {
    if (signal?.aborted) this.#transport.destroy(new ChannelError('CLOSED', 'the close was given up'));
    try {
      await super.close({ signal });
    } finally {
      this.#transport.destroy();
      await this.#released;
    }
  }
}
