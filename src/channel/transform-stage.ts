// The input of a transform has these states:
// fresh, drained, cleared  ──read────────▶ reading
// fresh, reading           ──drain───────▶ drained      At the end of input, which is not final.
// fresh, reading           ──endInput────▶ ending ──drain──▶ ended
// drained, cleared         ──endInput────▶ ended
// reading, ending          ──clear───────▶ fresh
// drained, ended           ──clear───────▶ cleared      Like fresh, but no drain is due.
// any                      ──a throw─────▶ failed       Until the pop.
import { Buffer } from 'node:buffer';
import { EMPTY, isBytes, kindOf, toBuffer } from '../helpers/bytes.js';
import {
  type AnyIterator,
  broken,
  deadError,
  iteratorOf,
  MAX_BUFFERED,
  type Method,
  notBytes,
} from './contract.js';
import { ChannelError } from './errors.js';
import { InputHistory, MAX_CHUNK } from './input-history.js';
import { trimHistory, usedOutput } from './read-ahead.js';
import type { End, FillResult } from './reader.js';
import { type ByteStage, LayerStage } from './stage.js';
import { nextTurn, spend, UNITS_PER_LOOK } from './time-budget.js';
import type { DrainReason, Transform } from './types.js';

/** A pushed transform. This file has its input side; outbound.ts moves its output. */
export class TransformStage extends LayerStage {
  /** 1 for the lowest transform. */
  readonly depth: number;
  readonly oneToOne: boolean;
  input: 'fresh' | 'reading' | 'drained' | 'cleared' | 'ending' | 'ended' | 'failed' = 'fresh';
  history: InputHistory;
  /** True of a `oneToOne` layer until it adds bytes that stand for no input. */
  rewindable: boolean;
  /** The offset at which its output would have begun, had no seek come between. */
  origin = 0;
  /** Whether the last `clear` was at position 0, or before a record. */
  atStart = true;
  /** Whether the layer has said that the input is in its format. */
  committed = false;
  /** Whether its failure has cost input. */
  lostInput = false;
  /** The read that started the last awaited call was given up, and no read has come here since. */
  unobserved = false;
  /** The offset in its output at which a layer above has found the end of its own stream. */
  innerEnd: number | undefined;
  /** The reading method in progress, with the iterable that it has returned. */
  #method: Method | undefined;
  #iterator: AnyIterator | undefined;
  #hasLimit = false;
  /** The answer of `limit` for the next `read`. */
  #allowance: number | undefined;
  /** What it has delivered since it last took input or was asked for output. */
  #delivered = 0;

  constructor(layer: Transform, below: ByteStage) {
    super(layer, below);
    this.depth = below.depth + 1;
    this.oneToOne = this.rewindable = layer.oneToOne === true;
    this.history = new InputHistory(this.oneToOne);
  }

  /** What a rewindable stage has taken from below and not yet made output of. */
  get unprocessed(): number {
    const { chunk, made, unused } = this.history;
    return this.rewindable && !unused ? chunk.length - made : 0;
  }

  /** Whether the next thing for it to do is simply to read the next chunk from below. */
  get ready(): boolean {
    return (
      this.input === 'reading' &&
      this.#method === undefined &&
      !this.#hasLimit &&
      this.phase === 'pushed' &&
      !this.dead
    );
  }

  get hasEnded(): boolean {
    return this.input === 'ending' || this.input === 'ended';
  }

  /** Whether a reading method is awaited, or its iterable is unfinished. */
  get inCall(): boolean {
    return this.#method !== undefined;
  }

  /** Joins the stack, once the layer is initialized. */
  attach(): void {
    this.#hasLimit = this.has('limit');
    if (this.rewindable) this.buffer.offset = this.origin = this.below.buffer.offset;
  }

  /**
   * Does the next thing that brings output, unless that is to `read`: then it answers 'chunk', or 'input' if the stage
   * below must make some first. `end` says that the stage below has no more.
   */
  step(end: End | undefined): FillResult | 'chunk' | 'input' {
    this.unobserved = false;
    this.#delivered = 0;
    if (this.pending || this.phase !== 'pushed') return 'busy';
    if (this.readFailure) throw this.readFailure.error;
    const hasInput = this.below.buffer.length > 0;
    if (this.dead) this.failRead(deadError());
    else if (this.#iterator) this.#advance(this.#iterator);
    else if (this.hasEnded) {
      // A record ends only where the base says. Bytes after the layer's own end wait there for the pop.
      if (!this.drain('end')) return this.stack.hasRecords && !hasInput ? (end ?? 'input') : 'layer-end';
    } else if (this.#hasLimit && this.#allowance === undefined) this.#start('limit', [], this.#setAllowance);
    else if (this.#allowance === 0) return this.#atEnd('layer-end');
    else if (hasInput) return 'chunk';
    else if (!end) return 'input';
    else if (!this.drain('end')) return this.#atEnd(end);
    return 'more';
  }

  /** Takes the chunk that `step` has asked for. */
  takeChunk(): Buffer {
    const { buffer } = this.below;
    if (buffer.available === 0) buffer.widen();
    const chunk = buffer.take(Math.min(buffer.available, this.#allowance ?? MAX_CHUNK));
    this.#allowance = undefined;
    this.input = 'reading';
    return chunk;
  }

  /** Calls `read`. A plain result is returned for the caller to buffer or pass on; any other is buffered here. */
  read(chunk: Buffer, size: number): Buffer | undefined {
    const { history } = this;
    this.#method = 'read';
    this.#delivered = 0;
    history.chunk = chunk;
    try {
      const output = (this.layer as Required<Transform>).read(chunk, this.handle);
      if (output === chunk && history.settleUnchanged(chunk, size)) {
        this.#method = undefined;
        return this.#count(chunk, size);
      }
      if (output instanceof Buffer) return this.#account(output, true);
      this.whenSettled(output, this.#accept);
    } catch (error) {
      this.failRead(error);
    }
    return undefined;
  }

  /** Starts `drain` if one is due, and tells whether it did. */
  drain(reason: DrainReason): boolean {
    if (!this.#drainIsDue) return false;
    this.input = this.input === 'ending' ? 'ended' : 'drained';
    if (this.has('drain')) this.#start('drain', [reason], this.#accept);
    return this.has('drain');
  }

  /** Starts `clear` at the end of a record, unless the layer is as new. */
  clearRecord(): void {
    if (this.input === 'fresh' || this.input === 'cleared') return;
    this.atStart = true;
    if (this.forgetInput()) this.#start('clear', [], this.#endCall);
  }

  /** Begins a new stream of input. Tells whether the layer has a `clear` that must hear of it. */
  forgetInput(): boolean {
    if (this.input !== 'failed') this.input = this.#drainIsDue ? 'fresh' : 'cleared';
    if (this.buffer.length === 0) this.rewindable = this.oneToOne;
    const { recent } = this.history;
    this.history = new InputHistory(this.oneToOne);
    if (this.oneToOne) this.history.recent = recent;
    this.#allowance = undefined;
    return this.readable && this.has('clear');
  }

  override restart(offset: number): void {
    this.origin = offset - usedOutput(this);
    this.atStart = offset === 0;
    super.restart(offset);
    this.history.recent = this.#allowance = this.innerEnd = undefined;
  }

  /** The read that was waiting has been given up, so `limit` is asked again for the next. */
  noteReadGivenUp(): void {
    this.unobserved ||= this.pending !== undefined;
    this.#allowance = undefined;
  }

  /** Runs the call in progress to its end, unless that adds more than `most` bytes to the buffer. */
  async finishCall(most: number): Promise<boolean> {
    for (const limit = this.buffer.length + most; this.inCall; ) {
      if (this.pending) await this.pending;
      else if (this.buffer.length > limit) return false;
      else {
        this.#advance(this.#iterator as AnyIterator);
        if (spend(UNITS_PER_LOOK)) await nextTurn();
      }
    }
    return true;
  }

  /** Waits for a method that is awaited, and gives up an unfinished iterable. */
  async abandonCall(): Promise<void> {
    while (this.pending) await this.pending;
    const iterator = this.#iterator;
    if (!iterator) return;
    const { chunk } = this.history;
    this.below.buffer.unshift(chunk.subarray(chunk.length - this.unprocessed));
    this.history.settle();
    this.#endCall();
    await this.abandon(iterator);
  }

  commit(): void {
    this.committed = true;
    this.history.commit();
  }

  endInput(unused: Buffer): void {
    if (this.#method === 'read' || this.#method === 'drain') this.history.leaveUnused(unused);
    else this.below.buffer.unshift(this.history.checkUnused(unused));
    if (this.input === 'failed' || this.hasEnded) return;
    this.input = this.#drainIsDue ? 'ending' : 'ended';
  }

  /** Adds output that no method has returned. */
  deliver(data: Buffer): void {
    // What a layer makes of input is bounded by the reader's pace, but nothing else bounds what it makes by itself.
    this.#delivered = Math.min(this.#delivered, this.buffer.length);
    if (this.#delivered > MAX_BUFFERED)
      throw new ChannelError('TOO_LARGE', 'more than 64 MiB that the layer has delivered is still unread');
    this.#delivered += data.length;
    this.#allowance = undefined;
    this.rewindable = false;
    this.history.commit();
    if (this.#method === 'read' && !this.oneToOne) this.history.made += data.length;
    this.buffer.push(this.#count(data));
  }

  failRead(error: unknown): void {
    const method = this.#method ?? 'read';
    const { bytes, lost } = this.history.refund(method === 'drain' && !this.hasEnded);
    this.input = 'failed';
    this.lostInput = lost;
    this.below.buffer.unshift(bytes);
    this.#endCall();
    this.readFailure = this.failure(error, method);
  }

  get #drainIsDue(): boolean {
    return this.input === 'fresh' || this.input === 'reading' || this.input === 'ending';
  }

  #atEnd(end: End): End {
    this.#allowance = undefined;
    return end;
  }

  #start(method: Method, args: unknown[], use: (result: unknown) => void): void {
    this.#method = method;
    try {
      this.whenSettled(this.call(method, ...args), use);
    } catch (error) {
      this.failRead(error);
    }
  }

  #endCall(): void {
    this.#method = this.#iterator = undefined;
  }

  #setAllowance(answer: unknown): void {
    if (typeof answer !== 'number' || !Number.isInteger(answer))
      throw broken(`limit returned ${typeof answer === 'number' ? answer : kindOf(answer)}, not an integer`);
    this.#allowance = answer < 0 ? MAX_CHUNK : Math.min(answer, MAX_CHUNK);
    this.#endCall();
  }

  #accept(output: unknown): void {
    this.#iterator = isBytes(output) ? undefined : iteratorOf(output, this.#method as Method);
    if (!this.#iterator) this.#addOutput(isBytes(output) ? toBuffer(output) : EMPTY, true);
  }

  #advance(iterator: AnyIterator): void {
    // A step may do much work and yield little.
    this.stack.scheduler.work += UNITS_PER_LOOK;
    try {
      const step = this.run(() => iterator.next());
      this.whenSettled(step, this.#acceptStep);
    } catch (error) {
      this.failRead(error);
    }
  }

  #acceptStep(step: unknown): void {
    const { done, value } = step as IteratorResult<unknown>;
    if (!done && !isBytes(value)) throw notBytes(this.#method as Method, value);
    this.#addOutput(done ? EMPTY : toBuffer(value as Uint8Array), done === true);
  }

  #addOutput(output: Buffer, last: boolean): void {
    if (this.#account(output, last)) this.buffer.push(output);
  }

  /** Notes some output of the call in progress, which ends if it is the `last`. Returns it unless it is empty. */
  #account(output: Buffer, last: boolean): Buffer | undefined {
    const { history } = this;
    if (this.#method === 'drain') this.rewindable &&= output.length === 0;
    else if (this.oneToOne) {
      trimHistory(this);
      history.keepInputOf(output, last);
    }
    history.made += output.length;
    if (last) {
      this.below.buffer.unshift(history.settle());
      this.#endCall();
    }
    return output.length > 0 ? this.#count(output) : undefined;
  }

  #count(data: Buffer, size: number = data.length): Buffer {
    this.bytesRead += size;
    this.stack.tracer?.emit('read', this, { data });
    return data;
  }
}
