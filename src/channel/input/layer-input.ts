// fresh, drained, cleared  ──read────────▶ reading
// fresh, reading           ──drain───────▶ drained      At the end of input, which is not final.
// fresh, reading           ──endInput────▶ ending ──drain──▶ self-ended
// drained, cleared         ──endInput────▶ self-ended
// reading, ending          ──clear───────▶ fresh
// drained, self-ended      ──clear───────▶ cleared      Like fresh, but no drain is due.
// any                      ──a throw─────▶ failed       Until the pop.
import { Buffer } from 'node:buffer';
import { EMPTY, isBytes, kindOf, toBuffer } from '../../helpers/bytes.js';
import {
  type AnyIterator,
  broken,
  deadError,
  iteratorOf,
  MAX_GATHERED,
  type Method,
  notBytes,
  tooMuchToGather,
} from '../contract.js';
import { ChannelError } from '../errors.js';
import { MAX_CHUNK, TakenInput } from '../input-history.js';
import type { PushedLayer } from '../layers/pushed-layer.js';
import type { Scheduler } from '../order/scheduler.js';
import { settled, type Task } from '../order/task.js';
import { mostReturning, usedOutput } from '../read-ahead.js';
import { costOf, nextTurn, spend, UNITS_PER_LOOK } from '../time-budget.js';
import type { DrainReason, Transform } from '../types.js';
import { Call } from './call.js';
import { Deliveries } from './deliveries.js';
import { type Flow, isWait, Level } from './level.js';
import { RawInput } from './raw-input.js';

type State = 'fresh' | 'reading' | 'drained' | 'cleared' | 'ending' | 'self-ended' | 'failed';

/** A transform's level of the way up: it pulls from below, one call of its methods at a time. */
export class LayerInput extends Level {
  readonly layer: PushedLayer;
  readonly below: Level;
  readonly call: Call;
  /** True of a `oneToOne` layer until it adds bytes that stand for no input. */
  reversible: boolean;
  /** Whether the last `clear` was at position 0, or before a record. */
  atStart = true;
  /** Undefined for as long as the layer has returned its own chunks. */
  raw: RawInput | undefined;
  readonly #scheduler: Scheduler;
  readonly #records: boolean;
  #state: State = 'fresh';
  #failure: { readonly error: ChannelError; readonly lostInput: boolean } | undefined;
  /** The read that started the last awaited call was given up, and no read has come here since. */
  #orphaned = false;
  #deliveries: Deliveries | undefined;
  #hasLimit = false;
  #committed = false;
  /** The answer of `limit` for the next `read`. */
  #allowance: number | undefined;
  #taken = new TakenInput();

  constructor(layer: PushedLayer, below: Level, scheduler: Scheduler, records: boolean) {
    super();
    this.layer = layer;
    this.below = below;
    this.call = new Call(this, scheduler);
    this.reversible = layer.oneToOne;
    this.#scheduler = scheduler;
    this.#records = records;
  }

  get inHand(): number {
    const { chunk, made, unused } = this.#taken;
    return this.reversible && !unused ? chunk.length - made : 0;
  }

  /** Whether the layer may hold input that it has made no output of. */
  get holdsInput(): boolean {
    return this.#state === 'reading' || this.#state === 'ending' || this.#state === 'failed';
  }

  get needsClear(): boolean {
    return this.#state !== 'fresh' && this.#state !== 'cleared';
  }

  /** Whether the next thing for this layer to do is simply to read the next chunk from below. */
  get ready(): boolean {
    const { layer } = this;
    const simple = this.#state === 'reading' && this.call.state === 'idle' && !this.#hasLimit;
    return simple && layer.stage === 'pushed' && !layer.dead;
  }

  /** Joins the stack, once the layer is initialized. */
  attach(): void {
    this.#hasLimit = this.layer.has('limit');
    if (this.reversible) this.queue.offset = this.origin = this.below.queue.offset;
    this.below.above = this;
  }

  pull(): Flow {
    const { queue, call, layer } = this;
    if (queue.widen()) return 'more';
    this.#orphaned = false;
    this.#deliveries = undefined;
    for (const before = queue.available; queue.available === before; ) {
      if (call.awaited || layer.stage !== 'pushed' || this.#scheduler.mustWait()) return 'busy';
      if (this.#failure) throw this.#failure.error;
      if (layer.dead) this.fail(deadError());
      else if (call.iterator) this.#advance(call.iterator);
      else {
        const flow = this.#hasEnded ? this.#reportOwnEnd() : this.#readFromBelow();
        if (flow !== 'more') return flow;
      }
    }
    return 'more';
  }

  /** Calls `read`. A plain result is returned for the caller to queue or pass on; any other is queued here. */
  read(chunk: Buffer): Buffer | undefined {
    const { layer, call } = this;
    const taken = this.#taken;
    call.state = 'running';
    taken.chunk = chunk;
    try {
      const output = (layer.target as Required<Transform>).read(chunk, layer.handle);
      if (output === taken.chunk && taken.unused === undefined && this.raw === undefined) {
        taken.settleUnchanged();
        call.state = 'idle';
        return chunk;
      }
      if (output instanceof Buffer) return this.#account(output, true);
      this.#acceptWhenSettled(output);
    } catch (error) {
      this.fail(error);
    }
    return undefined;
  }

  override restart(offset: number): void {
    this.origin = offset - usedOutput(this);
    this.atStart = offset === 0;
    super.restart(offset);
    this.raw = undefined;
    this.#allowance = undefined;
  }

  /** The read that was waiting has been given up, so `limit` is asked again for the next. */
  giveUp(): void {
    this.#orphaned ||= this.call.state === 'awaited';
    this.#allowance = undefined;
  }

  /** Starts `clear`, after which the layer begins a new stream of input. */
  clear(): void {
    this.atStart = true;
    this.#forgetInput();
    if (this.#hasClear) this.#start('clear', [], () => this.call.end());
  }

  /** A `clear` for a seek. The seek hears of its failure, and reading goes on. */
  *clearForSeek(): Task {
    this.#forgetInput();
    if (!this.#hasClear) return;
    try {
      yield* settled(this.layer.call('clear'));
    } catch (error) {
      throw this.layer.blame(error, 'clear');
    }
  }

  /** Gives up an iterable in progress. */
  *abandon(): Task {
    yield* this.idle();
    const { iterator } = this.call;
    if (!iterator) return;
    const { chunk } = this.#taken;
    this.below.giveBack(chunk.subarray(chunk.length - this.inHand));
    this.#taken.settle();
    this.call.end();
    yield* this.layer.abandon(iterator);
  }

  /** Runs an iterable in progress to its end, unless that makes the queue longer than `most`. */
  *gather(most: number): Task<boolean> {
    for (yield* this.idle(); this.call.iterator; yield* this.idle()) {
      if (this.queue.length > most) return false;
      this.#advance(this.call.iterator);
      if (spend(UNITS_PER_LOOK)) yield nextTurn();
    }
    return true;
  }

  /** The last reading call of the layer's life. */
  *drain(reason: 'pop' | 'close'): Task {
    const { layer, queue } = this;
    const failedBefore = this.#state === 'failed';
    if (!failedBefore && layer.readable) {
      if (layer.dead) this.fail(deadError());
      else this.#drain(reason);
      // A close wants none of the output, but a generator does nothing until it is asked for some.
      const whole = yield* this.gather(reason === 'pop' ? queue.length + MAX_GATHERED : queue.length);
      yield* this.abandon();
      if (!whole && reason === 'pop') throw layer.blame(tooMuchToGather(), 'drain');
    }
    if (!this.#failure) return;
    const { error, lostInput } = this.#failure;
    if (!failedBefore && !layer.dead) throw error;
    if (this.#committed && reason === 'pop') throw error;
    if (lostInput && reason === 'pop') {
      const loss = new ChannelError(error.code, 'input that it took before it failed is lost', {
        cause: error,
      });
      throw layer.blame(loss, error.method as Method);
    }
  }

  commit(): void {
    this.#committed = true;
    this.#taken.noteOutput();
  }

  endInput(unused: Buffer): void {
    const { call } = this;
    if (call.state !== 'idle' && (call.method === 'read' || call.method === 'drain'))
      this.#taken.leaveUnused(unused);
    else this.below.giveBack(this.#taken.checkUnused(unused));
    if (this.#state === 'failed' || this.#hasEnded) return;
    this.#state = this.#drainIsDue ? 'ending' : 'self-ended';
  }

  /** If `data` is the tail of the chunk in hand, it counts as never taken. */
  untake(data: Buffer): boolean {
    return this.#taken.untake(data);
  }

  /** Adds output that no method has returned. */
  deliver(data: Buffer): void {
    const { queue } = this;
    if (data.length === 0) return;
    this.#deliveries ??= new Deliveries();
    this.#deliveries.admit(data.length, this.#taken.total, queue.length);
    this.#allowance = undefined;
    this.reversible = false;
    this.#taken.noteOutput();
    if (this.call.state !== 'idle' && this.call.method === 'read' && !this.layer.oneToOne)
      this.#taken.made += data.length;
    queue.push(data);
  }

  /** For the close: the failure of a method that went on after its read was given up. */
  *reportUnheardFailure(): Task {
    if (!this.#orphaned) return;
    yield* this.idle();
    if (this.#failure && this.#orphaned && !this.layer.dead) throw this.#failure.error;
  }

  fail(error: unknown): void {
    const { method } = this.call;
    const { bytes, lost } = this.#taken.refund(this.layer.oneToOne, method === 'drain' && !this.#hasEnded);
    this.#state = 'failed';
    this.#failure = { error: this.layer.blame(error, method), lostInput: lost };
    this.below.giveBack(bytes);
    this.call.end();
  }

  get #hasEnded(): boolean {
    return this.#state === 'ending' || this.#state === 'self-ended';
  }

  get #drainIsDue(): boolean {
    return this.#state === 'fresh' || this.#state === 'reading' || this.#state === 'ending';
  }

  get #hasClear(): boolean {
    return this.layer.readable && this.layer.has('clear');
  }

  #forgetInput(): void {
    if (this.#state !== 'failed') this.#state = this.#drainIsDue ? 'fresh' : 'cleared';
    if (this.queue.length === 0) this.reversible = this.layer.oneToOne;
    this.#taken = new TakenInput();
    this.#allowance = undefined;
  }

  /** 'more' stands for any progress, with output or without. */
  #readFromBelow(): Flow {
    const { below } = this;
    if (this.#hasLimit) {
      if (this.#allowance === undefined) {
        this.#start('limit', [], (answer) => this.#setAllowance(answer));
        return 'more';
      }
      if (this.#allowance === 0) return this.#atEnd('layer-end');
    }
    if (below.queue.available === 0) {
      const flow = below.pull();
      if (isWait(flow)) return flow;
      if (this.#scheduler.pauses > 0) return 'busy';
      if (flow !== 'more') return this.#drain('end') ? 'more' : this.#atEnd(flow);
    }
    const chunk = below.queue.take(Math.min(below.queue.available, this.#allowance ?? MAX_CHUNK));
    this.#scheduler.work += costOf(chunk.length);
    this.#allowance = undefined;
    this.#state = 'reading';
    const output = this.read(chunk);
    if (output) this.queue.push(output);
    return 'more';
  }

  #atEnd(flow: Flow): Flow {
    this.#allowance = undefined;
    return flow;
  }

  #reportOwnEnd(): Flow {
    if (this.#drain('end')) return 'more';
    // A record ends only where the base says. Bytes after the layer's own end wait there for the pop.
    if (!this.#records || this.below.queue.length > 0) return 'layer-end';
    return this.below.pull();
  }

  #setAllowance(answer: unknown): void {
    if (typeof answer !== 'number' || !Number.isInteger(answer)) {
      throw broken(`limit returned ${typeof answer === 'number' ? answer : kindOf(answer)}, not an integer`);
    }
    this.#allowance = answer < 0 ? MAX_CHUNK : Math.min(answer, MAX_CHUNK);
    this.call.end();
  }

  /** Starts `drain` if one is due. */
  #drain(reason: DrainReason): boolean {
    if (!this.#drainIsDue) return false;
    this.#state = this.#state === 'ending' ? 'self-ended' : 'drained';
    if (this.layer.has('drain')) this.#start('drain', [reason], (output) => this.#accept(output));
    return this.layer.has('drain');
  }

  #start(method: Method, args: unknown[], use: (result: unknown) => void): void {
    this.call.start(method);
    try {
      this.call.whenSettled(this.layer.call(method, ...args), use);
    } catch (error) {
      this.fail(error);
    }
  }

  #acceptWhenSettled(result: unknown): void {
    this.call.whenSettled(result, (output) => this.#accept(output));
  }

  #accept(output: unknown): void {
    if (isBytes(output)) return void this.#enqueue(toBuffer(output), true);
    const iterator = iteratorOf(output, this.call.method);
    if (iterator) this.call.iterate(iterator);
    else this.#enqueue(EMPTY, true);
  }

  #advance(iterator: AnyIterator): void {
    const { call } = this;
    // A step may do much work and yield little.
    this.#scheduler.work += UNITS_PER_LOOK;
    call.start(call.method);
    try {
      call.whenSettled(
        this.layer.guarded(() => iterator.next()),
        (step) => {
          const { done, value } = step as IteratorResult<unknown>;
          if (done) return this.#enqueue(EMPTY, true);
          if (!isBytes(value)) throw notBytes(call.method, value);
          call.iterate(iterator);
          this.#enqueue(toBuffer(value), false);
        },
      );
    } catch (error) {
      this.fail(error);
    }
  }

  #enqueue(output: Buffer, last: boolean): void {
    if (this.#account(output, last)) this.queue.push(output);
  }

  /** Checks some output of the call in progress, which ends if it is the `last`. Returns it unless it is empty. */
  #account(output: Buffer, last: boolean): Buffer | undefined {
    const taken = this.#taken;
    if (this.call.method === 'drain') {
      if (output.length > 0) this.reversible = false;
    } else if (this.layer.oneToOne) {
      this.raw ??= new RawInput();
      this.raw.add(taken, output, last, mostReturning(this));
    }
    taken.made += output.length;
    if (last) {
      taken.checkProgress();
      if (taken.unused) this.below.giveBack(taken.unused);
      taken.settle();
      this.call.end();
    }
    return output.length > 0 ? output : undefined;
  }
}
