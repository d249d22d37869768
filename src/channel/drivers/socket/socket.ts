import type { Socket } from 'node:net';
import { warnOfUnknown } from '../../../helpers/options.js';
import { abortable } from '../../../helpers/waiting.js';
import { channelOver } from '../../channel.js';
import type { Address, Channel, WaitOptions } from '../../types.js';
import { StreamDriver } from '../stream.js';
import { checkAddress } from './address.js';
import { readingInto } from './buffers.js';
import { trueEnding } from './ending.js';

const LINGER_MS = 10_000;
/** Enough to empty the system's buffers. A peer that never stops must not hold up the close. */
const MAX_DISCARD_ROUNDS = 32;

/** Between two immediates, the event loop has looked for input. */
function afterPoll(): Promise<void> {
  return new Promise((resolve) => setImmediate(() => setImmediate(resolve)));
}

export class SocketDriver extends StreamDriver {
  readonly #socket: Socket;

  constructor(socket: Socket) {
    super({ read: socket, write: socket, ending: trueEnding(socket) });
    this.#socket = socket;
    // The channel joins small writes itself.
    socket.setNoDelay(true);
  }

  /** Closing with input unread would make the system reset the connection, and drop our last output. */
  protected override async release(destroy: () => void): Promise<void> {
    const socket = this.#socket;
    if (socket.destroyed || socket.readableEnded) return void destroy();
    // The process may exit right after the close, so what has arrived by now is discarded first.
    for (let round = 0, seen = -1; socket.bytesRead > seen && round < MAX_DISCARD_ROUNDS; round++) {
      seen = socket.bytesRead;
      await afterPoll();
    }
    if (socket.destroyed) return;
    const timer = setTimeout(destroy, LINGER_MS).unref();
    socket.unref().once('close', () => clearTimeout(timer));
  }
}

/** Connects to a TCP port, on the loopback address by default, or to a Unix socket. */
export async function connect(address: Address, options: WaitOptions = {}): Promise<Channel<Socket>> {
  warnOfUnknown('connect', options, ['signal']);
  const { signal } = options;
  const target = checkAddress(address, 1);
  const net = await import('node:net');
  signal?.throwIfAborted();
  const onread = readingInto((chunk) => socket.emit('data', chunk));
  const socket = net.connect({ ...target, allowHalfOpen: true, onread });
  try {
    await abortable(
      new Promise((resolve, reject) => socket.once('connect', resolve).once('error', reject)),
      signal,
    );
  } catch (error) {
    socket.destroy();
    throw error;
  }
  return channelOver(new SocketDriver(socket), socket);
}
