import { Buffer } from 'node:buffer';
import { isPeerGone } from '../helpers/errors.js';
import { FifoList, type Link } from '../helpers/fifo-list.js';
import { nextTick } from '../helpers/turns.js';
import { isPromise } from '../helpers/waiting.js';
import { FULL, WriteBuffer } from './buffer/write-buffer.js';
import type { Stack } from './stack.js';

/** A write waits while this much output has not been handed on. */
export const HIGH_WATER: number = FULL;
const SLICE_SIZE = 2 * HIGH_WATER;

/** Something for the driver to do behind the data, such as to end a record. */
type Action = () => unknown;

/** Waits for room, or until the writer has done `target` items. */
export interface Waiter {
  target: number;
  resolve(): void;
  reject(error: unknown): void;
}

/** The bottom of the output: joins small writes, and feeds the driver one call at a time. */
export class Writer {
  /** While this is set, what is written is only a layer's goodbye. */
  optional = false;
  /** `harmless`: the peer had left, and nothing but a goodbye was lost. */
  failure: { readonly error: unknown; readonly harmless: boolean } | undefined;
  readonly buffer: WriteBuffer = new WriteBuffer();
  readonly #stack: Stack;
  /** The first is in progress while the state is 'busy'. */
  readonly #items = new FifoList<Buffer | Action>();
  #state: 'idle' | 'busy' = 'idle';
  #itemBytes = 0;
  #itemsAdded = 0;
  #itemsDone = 0;
  /** How many of the last bytes that were written are optional. */
  #optionalBytes = 0;
  #pumpIsDue = false;
  #waitingForRoom: FifoList<Waiter> | undefined;
  #waitingForItems: FifoList<Waiter> | undefined;
  #failureListeners: Set<(error: unknown) => void> | undefined;

  constructor(stack: Stack) {
    this.#stack = stack;
  }

  /** Bytes that the driver has yet to hand on. */
  get pendingBytes(): number {
    return this.#itemBytes + this.buffer.size;
  }

  get idle(): boolean {
    return this.buffer.size === 0 && this.#items.first === undefined;
  }

  get hasRoom(): boolean {
    return this.pendingBytes < HIGH_WATER && this.failure === undefined;
  }

  /** A chunk that reaches the high-water mark by itself is not copied: its writer cannot go on until it has gone. */
  write(data: Buffer): void {
    if (this.failure) return;
    const { driver } = this.#stack;
    this.#optionalBytes = this.optional ? this.#optionalBytes + data.length : 0;
    if (data.length < HIGH_WATER) {
      const most = driver.joinsUpTo ?? Number.POSITIVE_INFINITY;
      if (this.buffer.size + data.length > most) this.#seal();
      this.buffer.add(data);
      if (data.length > most) this.#seal();
      return void this.#afterSmallWrite();
    }
    this.#seal();
    let rest = data;
    // No slice is smaller than the high-water mark either.
    for (; driver.takesSlices && rest.length >= SLICE_SIZE + HIGH_WATER; rest = rest.subarray(SLICE_SIZE))
      this.#add(rest.subarray(0, SLICE_SIZE));
    this.#add(rest);
    this.pump();
  }

  /** `isFlushed` says that a flush follows at once, so nothing need be planned for the end of the tick. */
  writeText(text: string, isFlushed: boolean): void {
    this.#optionalBytes = 0;
    this.buffer.addText(text);
    if (!isFlushed) this.#afterSmallWrite();
  }

  /** Does `action` once all output so far has been handed on. */
  afterData(action: Action): void {
    if (this.failure) return;
    this.#seal();
    this.#add(action);
    this.pump();
  }

  check(): void {
    if (this.failure) throw this.failure.error;
  }

  /** Settles `waiter` when there is room. If that is not at once, it returns its place in the queue. */
  whenRoom(waiter: Waiter): Link<Waiter> | undefined {
    if (this.failure) return void waiter.reject(this.failure.error);
    if (this.hasRoom) return void waiter.resolve();
    this.#waitingForRoom ??= new FifoList();
    return this.#waitingForRoom.push(waiter);
  }

  /** The same, for when all output so far has been handed on. */
  whenSent(waiter: Waiter): Link<Waiter> | undefined {
    this.#seal();
    this.pump();
    if (this.failure || this.idle) return void this.#settle(waiter);
    waiter.target = this.#itemsAdded;
    this.#waitingForItems ??= new FifoList();
    return this.#waitingForItems.push(waiter);
  }

  /** `whenSent` as a promise. */
  sent(): Promise<void> {
    return new Promise((resolve, reject) => void this.whenSent({ target: 0, resolve, reject }));
  }

  /** Gives up the queued output. Every later call fails with `error`. */
  fail(error: unknown): void {
    if (this.failure) return;
    const stack = this.#stack;
    const onlyOptional = this.pendingBytes > 0 && this.pendingBytes <= this.#optionalBytes;
    this.failure = { error, harmless: onlyOptional && isPeerGone(error) };
    while (this.#items.shift());
    this.buffer.clear();
    this.#itemBytes = 0;
    if (stack.state !== 'aborted') stack.tracer?.emit('error', stack.base, { error });
    while (this.#waitingForRoom?.first) this.#waitingForRoom.shift()?.reject(error);
    while (this.#waitingForItems?.first) this.#settle(this.#waitingForItems.shift() as Waiter);
    for (const listener of this.#failureListeners ?? []) listener(error);
    stack.outputChanged();
  }

  /** Calls `listener` if the output fails, until the returned function is called. */
  onFailure(listener: (error: unknown) => void): () => void {
    this.#failureListeners ??= new Set();
    this.#failureListeners.add(listener);
    return () => void this.#failureListeners?.delete(listener);
  }

  /** Hands on all that the driver will take now. */
  pump(): void {
    while (this.#state === 'idle' && !this.failure) {
      if (!this.#items.first) this.#seal();
      const item = this.#items.first;
      if (!item) return;
      this.#state = 'busy';
      try {
        const result = item instanceof Buffer ? this.#stack.driver.write?.(item) : (item as Action)();
        if (isPromise(result)) this.#await(result);
        else this.#finishItem();
      } catch (error) {
        this.fail(error);
      }
    }
  }

  static #atEndOfTick(writer: Writer): void {
    writer.#pumpIsDue = false;
    writer.pump();
  }

  #settle(waiter: Waiter): void {
    if (this.failure && !this.failure.harmless) waiter.reject(this.failure.error);
    else waiter.resolve();
  }

  #await(call: PromiseLike<unknown>): void {
    Promise.resolve(call).then(
      () => {
        this.#finishItem();
        this.pump();
      },
      (error) => this.fail(error),
    );
  }

  #finishItem(): void {
    const item = this.#items.shift();
    if (!item) return;
    this.#state = 'idle';
    this.#itemsDone++;
    if (item instanceof Buffer) {
      this.#itemBytes -= item.length;
      this.buffer.recycle(item);
    }
    const sent = this.#waitingForItems;
    while (sent?.first && sent.first.target <= this.#itemsDone) sent.shift()?.resolve();
    while (this.#waitingForRoom?.first && this.hasRoom) this.#waitingForRoom.shift()?.resolve();
    this.#stack.outputChanged();
  }

  #afterSmallWrite(): void {
    if (this.buffer.size >= HIGH_WATER) this.#seal();
    if (this.#items.first) this.pump();
    if (this.buffer.size > 0 && !this.#pumpIsDue) {
      this.#pumpIsDue = true;
      nextTick(Writer.#atEndOfTick, this);
    }
  }

  #add(item: Buffer | Action): void {
    this.#items.push(item);
    this.#itemsAdded++;
    if (item instanceof Buffer) this.#itemBytes += item.length;
  }

  #seal(): void {
    if (this.buffer.size > 0) this.#add(this.buffer.take());
  }
}
