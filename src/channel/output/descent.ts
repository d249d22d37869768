import { Buffer } from 'node:buffer';
import { isBytes, toBuffer } from '../../helpers/bytes.js';
import { hasCode } from '../../helpers/errors.js';
import { isPromise } from '../../helpers/waiting.js';
import { type AnyIterator, checkLength, iteratorOf, MAX_GATHERED, notBytes } from '../contract.js';
import type { PushedLayer } from '../layers/pushed-layer.js';
import type { Scheduler } from '../order/scheduler.js';
import { settled, type Task } from '../order/task.js';
import { nextTurn, spend, UNITS_PER_LOOK } from '../time-budget.js';
import type { FlushReason } from '../types.js';
import { HIGH_WATER, type Sink } from '../writer.js';
import { type Letter, Outbox } from './outbox.js';

/** An iterable may take this many steps before it has to share the thread, so that a short one takes no tick. */
const FREE_STEPS = 4;

/** Where output enters the stack: a layer, or the base if undefined. */
export type Entry = PushedLayer | undefined;
type OutputMethod = 'write' | 'flush';

/** What a method or a step of its iterable returned. */
interface Answer {
  readonly result: unknown;
  /** How many letters the layer had sent by then. Undefined until a promise has settled. */
  after: number | undefined;
}

/** Takes one piece of output through the layers, whatever their methods return. Its tasks run in one lane. */
export class Descent {
  /** Whether an iterable is waiting for room. */
  stalled = false;
  hasFailedLayer = false;
  readonly #sink: Sink;
  readonly #scheduler: Scheduler;
  readonly #align: () => Task;
  /** An iterable is pulled only while the backlog is below this. */
  #ceiling = HIGH_WATER;
  #outboxes: WeakMap<PushedLayer, Outbox> | undefined;

  constructor(sink: Sink, scheduler: Scheduler, align: () => Task) {
    this.#sink = sink;
    this.#scheduler = scheduler;
    this.#align = align;
  }

  *write(layer: Entry, chunk: Buffer): Task {
    if (chunk.length === 0) return;
    if (!layer) {
      yield* this.#align();
      return this.#sink.write(chunk);
    }
    layer.output = 'written';
    yield* this.forward(layer, 'write', this.#call(layer, 'write', chunk), chunk.length);
  }

  *flush(layer: PushedLayer, reason: FlushReason): Task {
    try {
      yield* this.forward(layer, 'flush', this.#call(layer, 'flush', reason));
    } finally {
      if (reason !== 'flush') layer.output = 'finished';
    }
  }

  /** Tells a layer of a seek, and discards its output. */
  *flushForSeek(layer: PushedLayer): Task {
    try {
      const output = yield* settled(layer.call('flush', 'seek'));
      const iterator = isBytes(output) ? undefined : iteratorOf(output, 'flush');
      while (iterator && !(yield* settled(stepOf(layer, iterator))).done);
    } catch (error) {
      // A refusal is no fault.
      throw hasCode(error, 'UNSUPPORTED') ? layer.blame(error, 'flush') : this.fail(layer, error, 'flush');
    }
  }

  /** Passes on what a method has just returned, when it was given `given` bytes. */
  forward(layer: PushedLayer, method: OutputMethod, result: unknown, given?: number): Task {
    return this.#forward(layer, method, this.#answer(layer, result), layer.oneToOne ? given : undefined);
  }

  outboxOf(layer: PushedLayer): Outbox {
    this.#outboxes ??= new WeakMap();
    const outbox = this.#outboxes.get(layer) ?? new Outbox();
    this.#outboxes.set(layer, outbox);
    return outbox;
  }

  /** Passes on the first `count` letters that a layer has sent, as far as they still wait. */
  *sendLetters(layer: PushedLayer, count: number = this.#postedBy(layer)): Task {
    const outbox = this.#outboxes?.get(layer);
    for (let letter = outbox?.takeOf(count); letter; letter = outbox?.takeOf(count)) {
      try {
        yield* this.#sendLetter(layer.below, letter);
        letter.passed.resolve();
      } catch (error) {
        letter.passed.reject(error);
      }
    }
  }

  /** Lets iterables run on, up to what a pop may gather, while `task` runs. */
  *withoutWaitingForRoom(task: Task): Task {
    this.#ceiling = this.#sink.backlog + MAX_GATHERED;
    this.stalled = false;
    this.#scheduler.progress.notify();
    yield* task;
    this.#ceiling = HIGH_WATER;
  }

  fail(layer: PushedLayer, error: unknown, method: OutputMethod): unknown {
    this.hasFailedLayer = true;
    layer.writeFailure = layer.blame(error, method);
    return layer.writeFailure;
  }

  *#sendLetter(entry: Entry, { data, options }: Letter): Task {
    const holders: PushedLayer[] = [];
    for (let layer = entry; layer; layer = layer.below) if (layer.has('flush')) holders.push(layer);
    const { goodbye, backlog } = this.#sink;
    yield* this.write(entry, data);
    // A layer that holds output may have added earlier bytes, which do matter.
    if (options.optional && holders.length === 0)
      this.#sink.goodbye = goodbye + Math.max(0, this.#sink.backlog - backlog);
    if (options.flush) for (const layer of holders) yield* this.flush(layer, 'flush');
  }

  #call(layer: PushedLayer, method: OutputMethod, argument: unknown): unknown {
    if (layer.writeFailure) throw layer.writeFailure;
    try {
      layer.checkAlive();
      return layer.has(method) ? layer.call(method, argument) : null;
    } catch (error) {
      throw this.fail(layer, error, method);
    }
  }

  *#forward(layer: PushedLayer, method: OutputMethod, answer: Answer, expected: number | undefined): Task {
    let output: Buffer | AnyIterator | undefined;
    try {
      const value = yield* this.#outcome(layer, answer, true);
      output = isBytes(value) ? toBuffer(value) : iteratorOf(value, method);
      if (output === undefined || output instanceof Buffer) checkLength(expected, output?.length ?? 0, true);
    } catch (error) {
      throw this.fail(layer, error, method);
    }
    if (output instanceof Buffer) yield* this.write(layer.below, output);
    else if (output) yield* this.#forwardEach(layer, method, output as AnyIterator, expected);
  }

  *#forwardEach(layer: PushedLayer, method: OutputMethod, iterator: AnyIterator, expected?: number): Task {
    for (let made = 0, steps = 1; ; steps++) {
      let chunk: Buffer;
      try {
        const before = this.#postedBy(layer);
        const answer = this.#answer(layer, stepOf(layer, iterator));
        // Only the iterable itself may send between its pieces. Anything else would tear a frame.
        const sends = this.#postedBy(layer) > before;
        const { done, value } = (yield* this.#outcome(
          layer,
          answer,
          sends || (made === 0 && isPromise(answer.result)),
        )) as IteratorResult<unknown>;
        if (done) return checkLength(expected, made, true);
        if (!isBytes(value)) throw notBytes(method, value);
        chunk = toBuffer(value);
        made += chunk.length;
        checkLength(expected, made, false);
      } catch (error) {
        throw this.fail(layer, error, method);
      }
      try {
        yield* this.write(layer.below, chunk);
        yield* this.#waitForRoom();
      } catch (error) {
        yield* layer.abandon(iterator);
        throw error;
      }
      if (spend(UNITS_PER_LOOK) && steps >= FREE_STEPS) yield nextTurn();
    }
  }

  #postedBy(layer: PushedLayer): number {
    return this.#outboxes?.get(layer)?.posted ?? 0;
  }

  #answer(layer: PushedLayer, result: unknown): Answer {
    if (!isPromise(result)) return { result, after: this.#postedBy(layer) };
    const promise = Promise.resolve(result);
    const answer: Answer = { result: promise, after: undefined };
    const note = (): void => {
      answer.after = this.#postedBy(layer);
      this.#scheduler.progress.notify();
    };
    promise.then(note, note);
    return answer;
  }

  /**
   * The value of an answer. While it is awaited, the way down below the layer is free, and the method may well be
   * waiting for something that was sent. So letters go on, and with `ownFirst` the layer's own too.
   */
  *#outcome(layer: PushedLayer, answer: Answer, ownFirst: boolean): Task<unknown> {
    while (answer.after === undefined) {
      const full = (this.#outboxes?.get(layer)?.size ?? 0) >= HIGH_WATER;
      const sender = this.#senderFrom(ownFirst || full ? layer : layer.below);
      if (sender) yield* this.sendLetters(sender);
      else yield this.#scheduler.progress.wait();
    }
    if (ownFirst && answer.after > 0) yield* this.sendLetters(layer, answer.after);
    return yield* settled(answer.result);
  }

  #senderFrom(entry: Entry): Entry {
    if (!this.#outboxes) return undefined;
    let layer = entry;
    while (layer && !this.#outboxes.get(layer)?.hasLetters) layer = layer.below;
    return layer;
  }

  *#waitForRoom(): Task {
    while (this.#sink.backlog >= this.#ceiling) {
      // Waking the others again and again would wake this task too, for ever.
      if (!this.stalled) this.#scheduler.progress.notify();
      this.stalled = true;
      yield this.#scheduler.progress.wait();
    }
    this.stalled = false;
    this.#sink.check();
  }
}

function stepOf(layer: PushedLayer, iterator: AnyIterator): ReturnType<AnyIterator['next']> {
  layer.checkAlive();
  return layer.guarded(() => iterator.next());
}
