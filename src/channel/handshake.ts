import { EMPTY } from '../helpers/bytes.js';
import { ignore, onAbort } from '../helpers/waiting.js';
import { ByteQueue } from './buffer/byte-queue.js';
import { ChannelError } from './errors.js';
import { endsWith, MAX_CHUNK, MAX_REWIND } from './input-history.js';
import type { ReadRequest } from './read-requests.js';
import { send } from './send.js';
import type { LayerStage } from './stage.js';

/** The time of a layer's push or pop, in which it may receive from below, and no other read is served. */
export class Handshake implements ReadRequest<Buffer | null> {
  readonly call = 'receive';
  readonly stage: LayerStage;
  /** Whether the layer has sent or received, so that the stream is no longer as it was. */
  didIo = false;
  /** Whether the layer has asked for input. */
  asked = false;
  /** Whether the signal of the push or pop has ended a `receive`. */
  wasCutShort = false;
  readonly #signal: AbortSignal | undefined;
  readonly #stopListening: () => void;
  /** The latest input, to tell whether what the layer puts back is the same. */
  #received: ByteQueue | undefined;

  constructor(stage: LayerStage, signal: AbortSignal | undefined) {
    const { stack } = stage;
    const { scheduler } = stack;
    this.stage = stage;
    this.#signal = signal;
    stack.handshake = this;
    scheduler.state = 'exclusive';
    stack.reader.endWait();
    this.#stopListening = onAbort(signal, (reason) => {
      this.wasCutShort ||= scheduler.innerReads?.first !== undefined;
      scheduler.cancelAll(scheduler.innerReads, () => reason);
    });
  }

  receive(signal: AbortSignal | undefined): Promise<Buffer | null> {
    const { below, stack } = this.stage;
    this.didIo = this.asked = true;
    this.flushSent();
    this.wasCutShort ||= this.#signal?.aborted === true;
    this.#signal?.throwIfAborted();
    return Promise.resolve(stack.scheduler.readFrom(below, this, signal));
  }

  /** The peer cannot answer what a layer below still holds. */
  flushSent(): void {
    if (!this.stage.sentUnflushed || this.stage.written === 'ended') return;
    this.stage.sentUnflushed = false;
    new Promise((resolve) => resolve(send(this.stage, EMPTY, { flush: true }))).catch(ignore);
  }

  /** If `data` is the tail of what was received, it counts as never taken. */
  untake(data: Buffer): boolean {
    const all = this.#received?.takeAll() ?? EMPTY;
    const isTail = endsWith(all, data);
    this.#received?.push(isTail ? all.subarray(0, all.length - data.length) : all);
    return isTail;
  }

  /** A `receive` that still waits takes nothing. */
  end(): void {
    const { stack } = this.stage;
    const { scheduler } = stack;
    this.#stopListening();
    stack.handshake = undefined;
    scheduler.cancelAll(scheduler.innerReads, tooLate);
  }

  admit(): undefined {}

  take(buffer: ByteQueue): Buffer | undefined {
    if (buffer.available === 0) return undefined;
    const chunk = buffer.take(Math.min(buffer.available, MAX_CHUNK));
    this.#received ??= new ByteQueue();
    this.#received.keepLast(MAX_REWIND);
    this.#received.push(chunk);
    return chunk;
  }

  takeAtEnd(): null {
    return null;
  }
}

function tooLate(): ChannelError {
  return new ChannelError('CLOSED', 'the push or pop ended before any input came');
}
