import type { Socket } from 'node:net';
import {
  type Channel,
  ChannelError,
  channelOver,
  type Driver,
  listenWith,
  type Server,
  type ServerOptions,
  type UnixAddress,
  type WaitOptions,
} from '../../channel/index.js';
import { SCRATCH } from '../../helpers/bytes.js';
import { checkInteger, warnOfUnknown } from '../../helpers/options.js';
import { pollUntil } from '../../helpers/turns.js';
import { descriptorOf } from '../../platform/runtime.js';
import { closeAll, duplicate } from './system/descriptors.js';
import { koffi, libc, WOULD_BLOCK } from './system/libc.js';
import { Readiness } from './system/readiness.js';
import {
  connectSocket,
  MAX_DESCRIPTORS,
  peek,
  receive,
  send,
  shutDown,
  socketPair,
} from './system/sockets.js';

/** The base of a Unix-socket channel on which descriptors travel with the bytes. */
export interface DescriptorSocket {
  /** Sends copies of these descriptors with the next byte that reaches the socket. */
  attach(...descriptors: number[]): void;
  /** The oldest descriptor that came with the bytes read so far. The caller must close it. */
  take(): number | undefined;
}
/** A channel over a Unix socket, whose `base` also passes file descriptors. */
export type DescriptorChannel = Channel<DescriptorSocket>;

const MAX_UNTAKEN = 256;

class DescriptorDriver implements Driver, DescriptorSocket {
  readonly #fd: number;
  readonly #readiness: Readiness;
  readonly #attached: number[] = [];
  readonly #received: number[] = [];
  readonly #onClosed: (() => void) | undefined;
  #closed = false;

  constructor(fd: number, onClosed?: () => void) {
    this.#onClosed = onClosed;
    this.#fd = fd;
    this.#readiness = new Readiness(fd);
  }

  attach(...descriptors: number[]): void {
    this.#checkOpen();
    if (this.#attached.length + descriptors.length > MAX_DESCRIPTORS) {
      throw new ChannelError('TOO_LARGE', `at most ${MAX_DESCRIPTORS} descriptors can go with one byte`);
    }
    const copies: number[] = [];
    try {
      for (const fd of descriptors) copies.push(duplicate(checkInteger('a descriptor', fd, 0, 2 ** 31 - 1)));
    } catch (error) {
      closeAll(copies);
      throw error;
    }
    this.#attached.push(...copies);
  }

  take(): number | undefined {
    return this.#received.shift();
  }

  async read(): Promise<Buffer | null> {
    while (!this.#closed) {
      if (this.#received.length > MAX_UNTAKEN) {
        throw new ChannelError('TOO_LARGE', `more than ${MAX_UNTAKEN} descriptors came and were not taken`);
      }
      const count = receive(this.#fd, SCRATCH, this.#received);
      if (count === 0) break;
      if (count !== WOULD_BLOCK) return Buffer.from(SCRATCH.subarray(0, count));
      await this.#readiness.until('readable');
    }
    return null;
  }

  async write(data: Buffer): Promise<void> {
    for (let sent = 0; sent < data.length; ) {
      this.#checkOpen();
      const count = send(this.#fd, data.subarray(sent), this.#attached);
      if (count === WOULD_BLOCK) await this.#readiness.until('writable');
      else {
        closeAll(this.#attached);
        sent += count;
      }
    }
  }

  end(): void {
    shutDown(this.#fd, 'write');
  }

  close(): void {
    if (this.#closed) return;
    this.#closed = true;
    this.#readiness.close();
    closeAll(this.#attached);
    closeAll(this.#received);
    libc.close(this.#fd);
    this.#onClosed?.();
  }

  #checkOpen(): void {
    if (this.#closed) throw new ChannelError('CLOSED', 'the socket is closed');
  }
}

/** A channel over a connected Unix stream socket. Closing it closes `fd`. */
export function openDescriptorSocket(fd: number): DescriptorChannel {
  // Anything but a socket fails here, before it can be polled.
  peek(checkInteger('a descriptor', fd, 0, 2 ** 31 - 1));
  return channelOverSocket(fd);
}

function channelOverSocket(fd: number, onClosed?: () => void): DescriptorChannel {
  const driver = new DescriptorDriver(fd, onClosed);
  return channelOver<DescriptorSocket>(driver, driver);
}

/** Two channels that are connected to each other, and pass descriptors. */
export function openDescriptorPair(): [DescriptorChannel, DescriptorChannel] {
  const [one, other] = socketPair();
  return [openDescriptorSocket(one), openDescriptorSocket(other)];
}

/** Like `connect` to a Unix socket, with a channel that passes descriptors. */
export async function connectDescriptors(
  { path }: UnixAddress,
  options: WaitOptions = {},
): Promise<DescriptorChannel> {
  warnOfUnknown('connectDescriptors', options, ['signal'] satisfies (keyof WaitOptions)[]);
  options.signal?.throwIfAborted();
  let fd = WOULD_BLOCK;
  const connects = (): boolean => {
    fd = connectSocket(path);
    return fd !== WOULD_BLOCK;
  };
  // A Unix socket gives no event when the backlog has room again.
  await pollUntil(connects, { signal: options.signal });
  return openDescriptorSocket(fd);
}

/** Like `listen` on a Unix socket, with channels that pass descriptors. */
export async function listenDescriptors(
  address: UnixAddress,
  onChannel: (channel: DescriptorChannel) => unknown,
  options: ServerOptions = {},
): Promise<Server<UnixAddress>> {
  warnOfUnknown('listenDescriptors', options, ['mode', 'onError'] satisfies (keyof ServerOptions)[]);
  // Report a missing koffi now, not at the first connection.
  koffi();
  return listenWith(
    (socket, onGone) => channelOverSocket(detach(socket), onGone),
    address,
    onChannel,
    options,
  );
}

/** Takes a connection away from Node, whose own reads would drop the descriptors. */
function detach(socket: Socket): number {
  try {
    return duplicate(descriptorOf(socket));
  } finally {
    socket.destroy();
  }
}
