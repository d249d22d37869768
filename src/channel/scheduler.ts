// The one place that decides what runs next. Reads and control operations wait in two queues, numbered in call order.
import { FifoList, type Link } from '../helpers/fifo-list.js';
import { queueMicrotask } from '../helpers/turns.js';
import { Condition, ignore, isPromise, onAbort } from '../helpers/waiting.js';
import { rejection } from './caller-stack.js';
import type { ReadRequest } from './read-requests.js';
import type { Wait } from './reader.js';
import type { Stack } from './stack.js';
import type { ByteStage } from './stage.js';
import { nextTurn, paced, spend, UNITS_PER_LOOK } from './time-budget.js';
import type { MaybePromise } from './types.js';

/** A read may do this much work before it has to share the thread, so that a small one is always served at once. */
const FREE_WORK = 1024;

/** A read that has had to wait. */
export interface Read<T = unknown> {
  readonly request: ReadRequest<T>;
  readonly signal: AbortSignal | undefined;
  /** Set for a read by a layer's `receive` or by a section. It goes ahead of the channel's own calls. */
  readonly from: ByteStage | undefined;
  sequence: number;
  link: Link<Read> | undefined;
  /** Runs in the very step that consumes the input, so that no abort can come between. */
  resolve(value: T): void;
  reject(error: unknown): void;
}

/** A push, pop, seek, `unread` or close, or a write that must wait for one. They run one at a time. */
export interface Control<T = unknown> {
  readonly call: string;
  /** It may start at once; when earlier reads have had what is there; or when only a peer holds them up. */
  readonly turn: 'now' | 'next' | 'after-reads';
  readonly signal?: AbortSignal | undefined;
  /** For a write: its size, as far as that is known. */
  readonly bytes?: number;
  run(): MaybePromise<T>;
  /** Hears of an abort, and tells whether it must run nevertheless. `previous` is the control in front of it. */
  onAbort?(previous: Control | undefined): boolean;
}

export interface QueuedControl {
  readonly control: Control;
  readonly sequence: number;
  resolve(value: unknown): void;
  /** Undefined once the caller has been told of an abort, its own or the channel's. */
  reject: ((error: unknown) => void) | undefined;
  stopListening(): void;
}

export class Scheduler {
  /** How many layer methods are on the call stack. A call that is made from inside one is only queued. */
  depth = 0;
  /** Done for the read that is being served, in the units of `spend`. */
  work = 0;
  /** The number of the latest call that had to wait. */
  sequence = 0;
  /** While 'exclusive', the control in progress has the input to itself. */
  state: 'idle' | 'changing' | 'exclusive' = 'idle';
  readonly reads: FifoList<Read> = new FifoList();
  innerReads: FifoList<Read> | undefined;
  /** The first is the one in progress, unless the state is 'idle'. */
  readonly controls: FifoList<QueuedControl> = new FifoList();
  /** Notified whenever something that a control or the output waits for may have happened. */
  readonly progress: Condition = new Condition();
  readonly #stack: Stack;
  #loop: 'stopped' | 'running' | 'rerun' = 'stopped';
  #runIsDue = false;
  #pauses = 0;
  /** A method has asked for a control, which must come before another chunk is read. */
  #interrupted = false;

  constructor(stack: Stack) {
    this.#stack = stack;
  }

  /** Whether a write that is called now has no control to wait for, and no method. */
  get idle(): boolean {
    return this.depth === 0 && this.controls.isEmpty && this.#stack.state === 'open';
  }

  /** Whether a read that is called now has nothing to wait for but input. */
  get mayRead(): boolean {
    return this.isQuiet && this.#stack.state === 'open' && !this.#stack.readsMustWait;
  }

  /** Whether no call is waiting or running. */
  get isQuiet(): boolean {
    return this.depth + this.#pauses === 0 && this.controls.isEmpty && this.reads.isEmpty;
  }

  /** Whether a control that is called now could start at once. */
  get mayChange(): boolean {
    return this.idle && (!this.reads.first || (this.#stack.reader.lastFill === 'peer' && !this.#runIsDue));
  }

  /** When a push, pop or seek that is called now may start. From inside a method, it is meant to follow that method. */
  get turnOfChange(): Control['turn'] {
    return this.depth > 0 ? 'now' : 'after-reads';
  }

  get paused(): boolean {
    return this.#pauses > 0 || this.#interrupted;
  }

  /** A read as a promise, of its result as `present` shows it. */
  read<T, R>(request: ReadRequest<T>, signal: AbortSignal | undefined, present: (value: T) => R): Promise<R> {
    try {
      const value = this.poll(request, signal);
      if (value !== undefined) return Promise.resolve(paced(present(value)));
    } catch (error) {
      return rejection(error);
    }
    return this.#readLater(request, undefined, signal, present);
  }

  /** The result of a read if it can be had at once and in turn. Otherwise `enqueue` must follow. */
  poll<T>(request: ReadRequest<T>, signal: AbortSignal | undefined): T | undefined {
    if (signal?.aborted) throw signal.reason;
    const stack = this.#stack;
    stack.checkOpen();
    return this.mayRead ? stack.reader.attempt(request, stack.top, signal) : undefined;
  }

  /** A read of `stage` for a layer or a section. It returns a promise only if it has to wait. */
  readFrom<T>(stage: ByteStage, request: ReadRequest<T>, signal?: AbortSignal): MaybePromise<T> {
    const stack = this.#stack;
    stack.checkNotOver();
    signal?.throwIfAborted();
    const isFirst = this.depth === 0 && !this.innerReads?.first && !stack.isMovingPosition;
    const value = isFirst ? stack.reader.attempt(request, stage, signal) : undefined;
    if (value !== undefined) return value;
    if (stack.state === 'closing') this.runSoon();
    return this.#readLater(request, stage, signal, (result) => result);
  }

  /** The caller listens to the read's signal, and calls `cancel`. */
  enqueue(read: Read): void {
    if (read.from) this.innerReads ??= new FifoList();
    read.sequence = ++this.sequence;
    read.link = ((read.from && this.innerReads) || this.reads).push(read);
    if (this.depth > 0) this.runSoon();
  }

  cancel(read: Read, reason: unknown): void {
    // From inside a method, the read may be about to succeed.
    if (this.depth > 0) return void queueMicrotask(() => this.cancel(read, reason));
    if (!read.link?.list) return;
    this.#retire(read);
    read.reject(reason);
    this.runSoon();
  }

  cancelAll(reads: Iterable<Read> | undefined, reason: () => unknown): void {
    if (reads) for (const read of [...reads]) this.cancel(read, reason());
  }

  /** Queues a control. An abort rejects the call at once; if it has begun, it sees the signal and winds up by itself. */
  control<T>(control: Control<T>): Promise<T> {
    return new Promise<T>((resolve) => {
      const reject = (error: unknown): void => resolve(rejection(error));
      const queued: QueuedControl = {
        control,
        sequence: ++this.sequence,
        resolve,
        reject,
        stopListening: ignore,
      };
      const link = this.controls.push(queued);
      const { signal } = control;
      // Calls that are made along with one that is aborted already must queue behind it first.
      if (signal?.aborted) queueMicrotask(() => this.#abort(link, signal.reason));
      else if (signal) queued.stopListening = onAbort(signal, (reason) => this.#abort(link, reason));
      this.#interrupted ||= control.turn === 'now';
      this.run();
    });
  }

  /** Whether a write is queued behind `control`, or anywhere if none is given. */
  hasWriteAfter(control?: Control): boolean {
    if (!this.controls.first) return false;
    const queued = [...this.controls].map((each) => each.control);
    return queued.slice(control ? queued.indexOf(control) : 0).some(({ bytes }) => bytes !== undefined);
  }

  /** The control in progress has taken effect, so an abort comes too late for it. */
  commit(): void {
    this.controls.first?.stopListening();
  }

  /** Tells the callers of all controls of an error. The one in progress goes on if it can. */
  rejectControls(errorFor: (control: Control) => unknown): void {
    for (let queued = this.controls.shift(); queued; queued = this.controls.shift()) {
      queued.stopListening();
      queued.reject?.(errorFor(queued.control));
      queued.reject = undefined;
    }
  }

  /** Runs `work` while no reading method is started. */
  async whilePaused<T>(work: () => Promise<T>): Promise<T> {
    this.#pauses++;
    try {
      return await work();
    } finally {
      this.#pauses--;
      this.runSoon();
    }
  }

  /** Whether a read must stop for now. If so, the loop will run again. */
  mustWait(): boolean {
    if (this.paused) return true;
    if (this.work < FREE_WORK) return false;
    this.work = FREE_WORK - UNITS_PER_LOOK;
    if (!spend(UNITS_PER_LOOK)) return false;
    void this.whilePaused(nextTurn);
    return true;
  }

  /** Runs the loop once the running code has returned. */
  runSoon(): void {
    // Something has changed, perhaps above the stage that the read is busy with.
    this.#stack.reader.resumeAt = undefined;
    if (this.#runIsDue) return;
    this.#runIsDue = true;
    queueMicrotask(() => {
      this.#runIsDue = false;
      this.run();
    });
  }

  /** The loop. */
  run(): void {
    if (this.depth > 0) return void this.runSoon();
    if (this.#loop !== 'stopped') {
      this.#loop = 'rerun';
      return;
    }
    do {
      this.#loop = 'running';
      this.#interrupted = false;
      const wait = this.#nextControl?.control.turn === 'now' ? undefined : this.serveReads();
      const next = this.#nextControl;
      if (next && !(wait === 'busy' && next.control.turn === 'after-reads')) this.#start(next);
    } while ((this.#loop as string) === 'rerun');
    this.#loop = 'stopped';
    this.progress.notify();
  }

  /** Serves the reads that were called before every unfinished control. Tells what the first that is left waits for. */
  serveReads(): Wait | undefined {
    const stack = this.#stack;
    for (let read = this.innerReads?.first; read && !stack.isMovingPosition; read = this.innerReads?.first) {
      if (this.#serve(read)) continue;
      if (stack.reader.lastFill !== 'peer' || !stack.closer?.cancelsWaitForPeer) break;
      this.cancel(read, stack.closedError());
    }
    for (let read = this.reads.first; read && this.isDue(read); read = this.reads.first) {
      if (this.paused || stack.readsMustWait) return 'busy';
      if (!this.#serve(read)) return stack.reader.lastFill as Wait;
    }
    return undefined;
  }

  get #nextControl(): QueuedControl | undefined {
    return this.state === 'idle' ? this.controls.first : undefined;
  }

  /** Whether a read was called before every unfinished control, and that leaves the input to it. */
  isDue(read: Read): boolean {
    const control = this.controls.first;
    return !control || (read.sequence < control.sequence && this.state !== 'exclusive');
  }

  #serve(read: Read): boolean {
    const { reader, top } = this.#stack;
    let value: unknown;
    try {
      read.signal?.throwIfAborted();
      value = reader.attempt(read.request, read.from ?? top, read.signal);
    } catch (error) {
      this.#retire(read);
      read.reject(error);
      return true;
    }
    if (value === undefined) return false;
    this.#retire(read);
    read.resolve(value);
    return true;
  }

  #retire(read: Read): void {
    if (read === (this.innerReads?.first ?? this.reads.first)) this.#stack.reader.endWait();
    read.link?.list?.remove(read.link);
  }

  #readLater<T, R>(
    request: ReadRequest<T>,
    from: ByteStage | undefined,
    signal: AbortSignal | undefined,
    present: (value: T) => R,
  ): Promise<R> {
    return new Promise((resolve) => {
      const read: Read<T> = {
        request,
        signal,
        from,
        sequence: 0,
        link: undefined,
        resolve(value): void {
          stopListening();
          resolve(paced(present(value)));
        },
        reject(error): void {
          stopListening();
          resolve(rejection(error));
        },
      };
      let stopListening = ignore;
      this.enqueue(read);
      if (signal) stopListening = onAbort(signal, (reason) => this.cancel(read, reason));
    });
  }

  #start(queued: QueuedControl): void {
    this.state = 'changing';
    try {
      const result = queued.control.run();
      if (!isPromise(result)) return void this.#finish(queued, result);
      result.then(
        (value) => this.#finish(queued, value),
        (error) => this.#fail(queued, error),
      );
    } catch (error) {
      this.#fail(queued, error);
    }
  }

  #fail(queued: QueuedControl, error: unknown): void {
    if (queued.reject) queued.reject(error);
    else if (error !== queued.control.signal?.reason) this.#stack.keepForClose(error);
    this.#finish(queued, undefined);
  }

  #finish(queued: QueuedControl, value: unknown): void {
    queued.stopListening();
    queued.resolve(paced(value));
    if (this.controls.first === queued) this.controls.shift();
    this.state = 'idle';
    this.run();
  }

  #abort(link: Link<QueuedControl>, reason: unknown): void {
    const queued = link.item;
    queued.reject?.(reason);
    queued.reject = undefined;
    const mustRun = queued.control.onAbort?.(link.previous?.item.control);
    if (mustRun || (this.state !== 'idle' && queued === this.controls.first)) return;
    link.list?.remove(link);
    this.runSoon();
  }
}
