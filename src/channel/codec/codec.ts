import { isBytes, kindOf } from '../../helpers/bytes.js';
import { isPromise } from '../../helpers/waiting.js';
import type { ByteQueue } from '../buffer/byte-queue.js';
import { broken } from '../contract.js';
import { ChannelError, locate } from '../errors.js';
import type { Reads, Want } from '../input/reads.js';
import type { WayUp } from '../input/way-up.js';
import type { PushedLayer } from '../layers/pushed-layer.js';
import type { Scheduler } from '../order/scheduler.js';
import { settled, type Task } from '../order/task.js';
import type { Encoder } from '../output/writes.js';
import type { Shortcut } from '../read-loop.js';
import type { Bytes, Framing, Layer } from '../types.js';
import { Cutter, cutShort } from './frame-decoder.js';
import type { Skip } from './skip.js';

interface Writer<Out> {
  write(message: Out, layer: Layer): Bytes;
}

/** A pushed framing: turns the unread bytes into messages, and messages into bytes. */
export class Framed<In extends {}, Out> implements Want<In | null>, Shortcut<In>, Encoder<Out> {
  readonly layer: PushedLayer;
  readonly endsRecord: boolean;
  /** While it is leaving, the reads that were already waiting end cleanly. */
  state: 'pushed' | 'leaving' | 'popped' = 'pushed';
  /** A `clear` in progress. */
  clearing: Promise<unknown> | undefined;
  readonly #framing: Framing<In, Out>;
  readonly #wayUp: WayUp;
  readonly #reads: Reads;
  readonly #scheduler: Scheduler;
  readonly #cutter: Cutter<In>;
  #failure: ChannelError | undefined;
  /** A skip that is under way, or was given up. */
  #skip: Skip | undefined;

  constructor(layer: PushedLayer, wayUp: WayUp, reads: Reads, scheduler: Scheduler) {
    const framing = layer.target as unknown as Framing<In, Out>;
    this.layer = layer;
    this.#wayUp = wayUp;
    this.#reads = reads;
    this.#scheduler = scheduler;
    this.endsRecord = framing.endsRecord === true;
    this.#framing = framing;
    this.#cutter = new Cutter(framing, wayUp.cursor);
  }

  admit(): null | undefined {
    if (this.state === 'leaving') return null;
    this.checkPushed();
    this.#wayUp.layers.checkReadable();
    if (this.#failure) throw this.#failure;
    return undefined;
  }

  take(queue: ByteQueue): In | undefined {
    if (this.#skip !== undefined && !this.#settleSkip(queue, false)) return undefined;
    if (queue.available === queue.seen) return undefined;
    const scheduler = this.#scheduler;
    scheduler.depth++;
    try {
      this.layer.checkAlive();
      return this.#cutter.read(queue);
    } catch (error) {
      throw this.#failAt(queue, error, 'read');
    } finally {
      scheduler.depth--;
    }
  }

  takeBuffered(): In | undefined {
    if (this.#failure || this.state !== 'pushed' || !this.#reads.inTurn) return undefined;
    return this.take(this.#wayUp.top.queue);
  }

  takeAtEnd(queue: ByteQueue): In | null {
    if (this.#skip) this.#settleSkip(queue, true);
    const drains = queue.available > 0 && this.layer.has('drain');
    const message = drains ? this.#drain(queue) : undefined;
    if (message === undefined && queue.available > 0) throw this.#truncated(queue, drains ? 'drain' : 'read');
    const { records } = this.#wayUp;
    // A message that is a whole record stands for that record's end.
    if (message === undefined || (records && this.endsRecord && queue.available === 0)) {
      this.#wayUp.passEnd();
      if (records) this.#startClear();
    }
    return message ?? null;
  }

  admitSkip(): true | undefined {
    if (this.state === 'leaving') return true;
    this.checkPushed();
    this.#wayUp.layers.checkReadable();
    if (this.#failure?.method === 'clear') throw this.#failure;
    if (typeof this.#framing.skip === 'function') return undefined;
    const problem = 'it has no skip, so it cannot find the next message without decoding this one';
    throw this.layer.blame(new ChannelError('UNSUPPORTED', problem), 'read');
  }

  /** Goes on dropping the next message, and tells whether that is done. */
  skip(queue: ByteQueue, atEnd: boolean): boolean {
    if (queue.available === 0 && this.#skip?.state !== 'dropping') {
      if (atEnd && !this.#wayUp.records) this.#wayUp.passEnd();
      return atEnd;
    }
    this.#skip ??= this.#cutter.startSkip();
    const skip = this.#skip;
    let done: boolean;
    try {
      this.layer.checkAlive();
      done = this.layer.guarded(() => skip.advance(queue, this.#wayUp.cursor, atEnd));
    } catch (error) {
      throw (error as ChannelError)?.layer === this.layer.name ? error : this.layer.blame(error, 'read');
    }
    if (done || skip.state === 'dropping') this.#failure = undefined;
    if (done) this.#skip = undefined;
    else if (atEnd) throw this.#truncated(queue, 'read', skip.start);
    return done;
  }

  checkPushed(): void {
    if (this.state !== 'pushed')
      throw new ChannelError('CLOSED', `the framing ${this.layer.name} has been popped`);
  }

  /** A refused message is no fault: nothing has been written. */
  encode(message: Out): Bytes {
    const { layer } = this;
    this.#scheduler.depth++;
    try {
      layer.checkAlive();
      // Not through `layer.call`, which would cost more than a short message.
      const bytes: unknown = (this.#framing as Writer<Out>).write(message, layer.handle);
      if (!isBytes(bytes)) throw broken(`write returned ${kindOf(bytes)}, not bytes or a string`);
      if (this.endsRecord && bytes.length === 0)
        throw new ChannelError('BAD_DATA', 'a record cannot be empty');
      return bytes;
    } catch (error) {
      throw layer.blame(error, 'write');
    } finally {
      this.#scheduler.depth--;
    }
  }

  *clear(): Task {
    this.#skip = undefined;
    yield* settled(this.clearing);
    this.#startClear();
    yield* settled(this.clearing);
  }

  #startClear(): void {
    if (!this.layer.has('clear')) return;
    try {
      const result = this.layer.call('clear');
      if (!isPromise(result)) return;
      this.#scheduler.pauses++;
      this.clearing = Promise.resolve(result)
        .catch((error) => this.#fail(error, 'clear'))
        .then(() => {
          this.clearing = undefined;
          this.#scheduler.resume();
        });
    } catch (error) {
      this.#fail(error, 'clear');
    }
  }

  #drain(queue: ByteQueue): In | undefined {
    try {
      this.layer.checkAlive();
      return this.layer.guarded(() => this.#cutter.drain(queue));
    } catch (error) {
      throw this.#failAt(queue, error, 'drain');
    }
  }

  #failAt(queue: ByteQueue, error: unknown, method: 'read' | 'drain'): ChannelError {
    const failure = this.#fail(error, method);
    return Object.assign(failure, { offset: failure.offset ?? queue.offset });
  }

  /** A skip that was given up counts for nothing, unless it has dropped part of its message: then the rest goes too. */
  #settleSkip(queue: ByteQueue, atEnd: boolean): boolean {
    if (this.#skip?.state === 'dropping') return this.skip(queue, atEnd);
    this.#skip = undefined;
    queue.seen = 0;
    return true;
  }

  #truncated(queue: ByteQueue, method: 'read' | 'drain', start: number = queue.offset): ChannelError {
    return this.layer.blame(locate(this.#wayUp.truncated(cutShort(queue, start)), start), method);
  }

  #fail(error: unknown, method: 'read' | 'drain' | 'clear'): ChannelError {
    this.#failure = this.layer.blame(error, method);
    return this.#failure;
  }
}
