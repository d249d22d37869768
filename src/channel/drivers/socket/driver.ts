import type { Socket } from 'node:net';
import { nextTurn } from '../../../helpers/turns.js';
import { OTHER_RUNTIME } from '../../../platform/runtime.js';
import { type Ending, type Outcome, salvageInputOf, trueEnding } from '../../../platform/socket-ending.js';
import { ChannelError } from '../../errors.js';
import type { WaitOptions } from '../../types.js';
import { StreamDriver } from '../stream.js';
import type { ReaderHooks } from '../stream-reader.js';

const LINGER_MS = 10_000;
/** Enough to empty the system's buffers. A peer that never stops must not hold up the close. */
const MAX_DISCARD_ROUNDS = 32;

/** A reason for an abort that leaves out the layers' trailers, but sends no reset: that could cost the peer our last output. */
export class EndWithoutReset extends ChannelError {}

/** A TCP connection or a Unix socket. A server has many of these, so it keeps to few objects and system calls. */
export class SocketDriver extends StreamDriver implements ReaderHooks {
  readonly #socket: Socket;
  readonly #isTcp: boolean;
  readonly #onGone: (() => void) | undefined;
  #writes = 0;
  #endsWithoutReset = false;

  /** `onGone` hears, perhaps twice, that the connection is over or its channel has closed. */
  constructor(socket: Socket, isTcp: boolean, onGone?: () => void) {
    super({ read: socket, write: socket, isSocket: OTHER_RUNTIME === undefined });
    this.#socket = socket;
    this.#isTcp = isTcp;
    this.#onGone = onGone;
    salvageInputOf(socket);
  }

  override write(data: Buffer): Promise<void> | undefined {
    // The channel joins small writes itself. Nagle's algorithm never delays the first, which is often the only one.
    if (++this.#writes === 2) this.#socket.setNoDelay(true);
    return super.write?.(data);
  }

  override abort(reason: unknown): void {
    if (reason instanceof EndWithoutReset) this.#endsWithoutReset = true;
    else super.abort(reason);
  }

  override async close(options: WaitOptions): Promise<void> {
    const socket = this.#socket;
    // With no input left and no output pending, closing the descriptor ends the connection in good order.
    if (socket.readableEnded && socket.writableLength === 0) return void socket.destroy();
    await super.close(this.#endsWithoutReset ? {} : options).finally(this.#onGone);
  }

  checkEnding(reported: Outcome): Ending {
    return trueEnding(this.#socket, this.#isTcp, reported);
  }

  onStreamClosed(): void {
    this.#onGone?.();
  }

  /** Closing with input unread would make the system reset the connection, and drop our last output. */
  protected override async release(destroy: () => void): Promise<void> {
    const socket = this.#socket;
    if (socket.destroyed || socket.readableEnded) return void destroy();
    // The process may exit right after the close, so what has arrived by now is discarded first.
    for (let round = 0, seen = -1; socket.bytesRead > seen && round < MAX_DISCARD_ROUNDS; round++) {
      seen = socket.bytesRead;
      // Only between two turns is the event loop sure to have looked for input.
      await nextTurn().then(nextTurn);
    }
    if (socket.destroyed) return;
    const timer = setTimeout(destroy, LINGER_MS).unref();
    socket.unref().once('close', () => clearTimeout(timer));
  }
}
