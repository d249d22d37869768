import { Buffer } from 'node:buffer';
import type { OnReadOpts, Socket } from 'node:net';
import { SCRATCH } from '../../../helpers/bytes.js';
import { load } from '../../../helpers/lazy.js';
import { checkInteger, warnOfUnknown } from '../../../helpers/options.js';
import { abortable } from '../../../helpers/waiting.js';
import { channelOver } from '../../channel.js';
import type { Address, Channel, WaitOptions } from '../../types.js';
import { checkAddress } from './address.js';
import { SocketDriver } from './driver.js';

const BULK_SIZE = 256 * 1024;
/** Linux takes no more, and Node would not report that. */
const MAX_KEEP_ALIVE_MS = 32_767_000;

/** The options of `connect`. A Unix socket ignores those that are for TCP. */
export interface ConnectOptions extends WaitOptions {
  /** Sends TCP keep-alive probes after this much silence, rounded up to whole seconds. */
  keepAliveMs?: number | undefined;
  /** The IP address to connect from. */
  localAddress?: string | undefined;
}

/**
 * Connects to a TCP port, on the loopback address by default, or to a Unix socket.
 *
 * @example
 * await using channel = await connect({ port: 6379 });
 * await channel.write('PING\r\n');
 * console.log(await channel.readLine());
 */
export async function connect(address: Address, options: ConnectOptions = {}): Promise<Channel<Socket>> {
  warnOfUnknown('connect', options, [
    'signal',
    'keepAliveMs',
    'localAddress',
  ] satisfies (keyof ConnectOptions)[]);
  const { signal, keepAliveMs, localAddress } = options;
  const target = checkAddress(address, 1);
  if (keepAliveMs !== undefined) checkInteger('keepAliveMs', keepAliveMs, 1, MAX_KEEP_ALIVE_MS);
  signal?.throwIfAborted();
  const onread = readingInto((chunk) => socket.emit('data', chunk));
  const socket = load('node:net').connect({ ...target, localAddress, allowHalfOpen: true, onread });
  try {
    await abortable(
      new Promise((resolve, reject) => socket.once('connect', resolve).once('error', reject)),
      signal,
    );
  } catch (error) {
    socket.destroy();
    if (error === signal?.reason) throw error;
    // Node's own stack has no frame of the caller.
    Error.captureStackTrace(withMessage(error) as Error);
    throw error;
  }
  // Node rounds down, and zero seconds would mean the system's two hours.
  if (keepAliveMs) socket.setKeepAlive(true, Math.ceil(keepAliveMs / 1000) * 1000);
  return channelOver(new SocketDriver(socket, 'port' in target), socket);
}

/** When a host has several addresses and all fail, Node's error has an empty message. */
function withMessage(error: unknown): unknown {
  const { errors, message } = (error ?? {}) as Partial<AggregateError>;
  if (!errors || message) return error;
  return Object.assign(error as Error, { message: errors.map((each) => each.message).join('; ') });
}

/**
 * A socket's `onread`. Node would take 64 KiB of fresh memory for every read. This copies small reads out of a shared
 * buffer. During a bulk transfer it reads into larger buffers, and hands those over without a copy.
 */
function readingInto(deliver: (chunk: Buffer) => void): OnReadOpts {
  let buffer = SCRATCH;
  return {
    buffer: () => buffer,
    callback(count): boolean {
      const landed = buffer.subarray(0, count);
      const handsOver = buffer !== SCRATCH && count >= BULK_SIZE / 4;
      if (handsOver || count === SCRATCH.length) buffer = Buffer.allocUnsafeSlow(BULK_SIZE);
      else buffer = SCRATCH;
      deliver(handsOver ? landed : Buffer.from(landed));
      return true;
    },
  };
}
