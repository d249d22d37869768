import { isBytes, kindOf } from '../../helpers/bytes.js';
import { ignore } from '../../helpers/waiting.js';
import type { ByteQueue } from '../buffer/byte-queue.js';
import { broken } from '../contract.js';
import { ChannelError, locate } from '../errors.js';
import { type ByteStage, LayerStage } from '../stage.js';
import type { Bytes, Framing } from '../types.js';
import { cutShort, FrameDecoder } from './frame-decoder.js';
import type { Skip } from './skip.js';

/** A pushed framing: turns the unread bytes of the stage below into messages, and messages into bytes. */
export class FramingStage<In extends {}, Out> extends LayerStage {
  readonly endsRecord: boolean;
  readonly #framing: Framing<In, Out>;
  readonly #decoder: FrameDecoder<In>;
  readonly #writtenBefore: number;
  /** A skip that is under way, or was given up. */
  #skip: Skip | undefined;

  constructor(framing: Framing<In, Out>, below: ByteStage) {
    super(framing, below, below.buffer);
    this.endsRecord = framing.endsRecord === true;
    this.#framing = framing;
    this.#decoder = new FrameDecoder(framing, below.stack.reader.cursor);
    this.#writtenBefore = below.stack.bytesWrittenTo(below);
  }

  /** Measuring each message would cost more than encoding it, and nothing else writes while a framing is on top. */
  get bytesEncoded(): number {
    return this.stack.bytesWrittenTo(this.below) - this.#writtenBefore;
  }

  /** While it is leaving, the reads that were already waiting end cleanly. */
  admit(): null | undefined {
    if (this.phase === 'leaving') return null;
    this.checkPushed();
    this.stack.checkReadable();
    if (this.readFailure) throw this.readFailure.error;
    return undefined;
  }

  take(queue: ByteQueue): In | undefined {
    if (this.#skip !== undefined && !this.#settleSkip(queue, false)) return undefined;
    if (queue.available === queue.seen) return undefined;
    const { scheduler } = this.stack;
    const { offset } = queue;
    let message: In | undefined;
    scheduler.depth++;
    try {
      this.checkAlive();
      message = this.#decoder.read(queue);
    } catch (error) {
      throw this.#failAt(queue, error, 'read');
    } finally {
      scheduler.depth--;
    }
    return this.#count(message, queue.offset - offset);
  }

  takeBuffered(): In | undefined {
    const { stack } = this;
    // Less than `mayRead` checks: no section can be open under a framing, and a closed channel has no framing.
    const isFree = stack.scheduler.isQuiet && this.pending === undefined && stack.busyStages === 0;
    return isFree && this.readFailure === undefined && stack.top.above === this
      ? this.take(this.buffer)
      : undefined;
  }

  takeAtEnd(queue: ByteQueue): In | null {
    if (this.#skip) this.#settleSkip(queue, true);
    const drains = queue.available > 0 && this.has('drain');
    const message = drains ? this.#drain(queue) : undefined;
    if (message === undefined && queue.available > 0) throw this.#truncated(queue, drains ? 'drain' : 'read');
    const { hasRecords, reader } = this.stack;
    // A message that is a whole record stands for that record's end.
    if (message === undefined || (hasRecords && this.endsRecord && queue.available === 0)) {
      reader.passEnd();
      if (hasRecords) this.#startClear();
    }
    return message ?? null;
  }

  admitSkip(): true | undefined {
    if (this.phase === 'leaving') return true;
    this.checkPushed();
    this.stack.checkReadable();
    if ((this.readFailure?.error as ChannelError | undefined)?.method === 'clear')
      throw this.readFailure?.error;
    if (typeof this.#framing.skip === 'function') return undefined;
    const problem = 'it has no skip, so it cannot find the next message without decoding this one';
    throw this.wrapError(new ChannelError('UNSUPPORTED', problem), 'read');
  }

  /** Goes on dropping the next message, and tells whether that is done. */
  skip(queue: ByteQueue, atEnd: boolean): boolean {
    const { hasRecords, reader } = this.stack;
    if (queue.available === 0 && this.#skip?.state !== 'discarding') {
      if (atEnd && !hasRecords) reader.passEnd();
      return atEnd;
    }
    this.#skip ??= this.#decoder.startSkip();
    const skip = this.#skip;
    let done: boolean;
    try {
      done = this.run(() => skip.advance(queue, reader.cursor, atEnd));
    } catch (error) {
      throw (error as ChannelError)?.layer === this.name ? error : this.wrapError(error, 'read');
    }
    if (done || skip.state === 'discarding') this.readFailure = undefined;
    if (done) this.#skip = undefined;
    else if (atEnd) throw this.#truncated(queue, 'read', skip.start);
    return done;
  }

  checkPushed(): void {
    if (this.phase !== 'pushed') throw new ChannelError('CLOSED', `the framing ${this.name} has been popped`);
  }

  /** A refused message is no fault: nothing has been written. */
  encode(message: Out): Bytes {
    const { scheduler, tracer } = this.stack;
    scheduler.depth++;
    try {
      this.checkAlive();
      // Not through `call`, which would cost more than a short message.
      const bytes: unknown = this.#framing.write(message);
      if (!isBytes(bytes)) throw broken(`write returned ${kindOf(bytes)}, not bytes or a string`);
      if (this.endsRecord && bytes.length === 0)
        throw new ChannelError('BAD_DATA', 'a record cannot be empty');
      tracer?.emit('write', this, { message });
      return bytes;
    } catch (error) {
      throw this.wrapError(error, 'write');
    } finally {
      scheduler.depth--;
    }
  }

  async clearForSeek(): Promise<void> {
    this.#skip = undefined;
    await this.pending;
    this.#startClear();
    await this.pending;
  }

  /** Only `clear` can be awaited. */
  protected failRead(error: unknown): void {
    this.readFailure = this.failure(error, 'clear');
  }

  #startClear(): void {
    try {
      if (this.has('clear')) this.whenSettled(this.call('clear'), ignore);
    } catch (error) {
      this.failRead(error);
    }
  }

  #drain(queue: ByteQueue): In | undefined {
    const { offset } = queue;
    try {
      const message = this.run(() => this.#decoder.drain(queue));
      return this.#count(message, queue.offset - offset);
    } catch (error) {
      throw this.#failAt(queue, error, 'drain');
    }
  }

  #count(message: In | undefined, size: number): In | undefined {
    this.bytesRead += size;
    if (message !== undefined) this.stack.tracer?.emit('read', this, { message });
    return message;
  }

  #failAt(queue: ByteQueue, thrown: unknown, method: 'read' | 'drain'): unknown {
    this.readFailure = this.failure(thrown, method);
    const error = this.readFailure.error as ChannelError;
    return Object.assign(error, { offset: error.offset ?? queue.offset });
  }

  /** A skip that was given up counts for nothing, unless it has dropped part of its message: then the rest goes too. */
  #settleSkip(queue: ByteQueue, atEnd: boolean): boolean {
    if (this.#skip?.state === 'discarding') return this.skip(queue, atEnd);
    this.#skip = undefined;
    queue.seen = 0;
    return true;
  }

  #truncated(queue: ByteQueue, method: 'read' | 'drain', start: number = queue.offset): unknown {
    return this.failure(locate(this.stack.reader.truncated(cutShort(queue, start)), start), method).error;
  }
}
