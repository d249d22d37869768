// The end of a channel's life. A close may be asked for many times, and given up at any point.
import { type Deferred, DONE, deferred, ignore, isPromise, onAbort } from '../helpers/waiting.js';
import { ChannelError } from './errors.js';
import { queuedBytesOf } from './inspect.js';
import { closeLayer } from './pop.js';
import type { Stack } from './stack.js';
import { nextTurn } from './time-budget.js';
import type { TransformStage } from './transform-stage.js';

const PEER_TIMEOUT_MS = 10_000;

export function closerOf(stack: Stack): Closer {
  stack.closer ??= new Closer(stack);
  return stack.closer;
}

/** What a driver's `close` is given. Most never look at the signal, which costs more than the rest of a close. */
class CloseOptions {
  /** An own member, so that it survives a copy with `...`. One shared getter keeps all these objects of one shape. */
  static readonly #SIGNAL = {
    enumerable: true,
    get(this: CloseOptions): AbortSignal {
      return this.#closer.signal;
    },
  };
  declare readonly signal: AbortSignal;
  readonly #closer: Closer;

  constructor(closer: Closer) {
    this.#closer = closer;
    Object.defineProperty(this, 'signal', CloseOptions.#SIGNAL);
  }
}

export class Closer {
  readonly #stack: Stack;
  /** A pop on a bare channel goes straight to 'running'. */
  #state: 'unasked' | 'asked' | 'running' | 'done' = 'unasked';
  /** For later calls of `close`, which wait for the first. */
  #done: Deferred<void> | undefined;
  #stopListening: (() => void)[] | undefined;
  #handshakeTimer: NodeJS.Timeout | 'expired' | undefined;
  #progressTimer: NodeJS.Timeout | undefined;
  #released: { result: unknown } | undefined;
  #givenUp: AbortController | undefined;

  constructor(stack: Stack) {
    this.#stack = stack;
  }

  /** Aborts if the close is given up. */
  get signal(): AbortSignal {
    this.#givenUp ??= new AbortController();
    return this.#givenUp.signal;
  }

  get isDone(): boolean {
    return this.#state === 'done';
  }

  /** A push or pop that waits for a peer ends as a waiting read does: at once, or after 10 s if writes are behind it. */
  get cancelsWaitForPeer(): boolean {
    return (
      this.#state !== 'unasked' &&
      (this.#handshakeTimer === 'expired' || !this.#stack.scheduler.hasWriteAfter())
    );
  }

  /** Only the first call reports how the close went. */
  close(signal: AbortSignal | undefined): Promise<void> {
    const stack = this.#stack;
    const { scheduler } = stack;
    if (this.#state === 'done') return DONE;
    if (this.#state !== 'unasked') {
      this.#done ??= deferred();
      this.#giveUpOn(signal);
      return this.#done.promise;
    }
    if (signal?.aborted) {
      this.#giveUp(signal.reason);
      return Promise.reject(signal.reason);
    }
    this.#state = 'asked';
    if (stack.state === 'open') stack.state = 'closing';
    stack.parent?.noteClosing();
    this.#giveUpOn(signal);
    if (scheduler.hasWriteAfter())
      this.#handshakeTimer = setTimeout(() => this.#expireHandshake(), PEER_TIMEOUT_MS);
    // A file must give the same result as memory, where an earlier read would have been served at once.
    const isFile = stack.seekable || (stack.parent !== undefined && !stack.base.waitsForPeer);
    const turn = isFile ? 'after-reads' : scheduler.depth > 0 ? 'now' : 'next';
    return scheduler.control({ call: 'close', turn, run: () => this.run() });
  }

  /** Closes, but gives up when the output makes no progress. */
  dispose(): Promise<void> {
    if (this.#state !== 'done') {
      this.#progressTimer ??= setTimeout(() => {
        this.#giveUp(new ChannelError('CLOSED', 'the close was given up after ten seconds without progress'));
      }, PEER_TIMEOUT_MS);
    }
    return this.close(undefined);
  }

  noteProgress(): void {
    this.#progressTimer?.refresh();
  }

  /** Closes in front of all queued calls. Earlier output still goes out. */
  closeAfterFailedPush(cause: unknown): void {
    this.#stack.closeReason ??= new ChannelError('CLOSED', 'the channel was closed because a push failed', {
      cause,
    });
    this.#stopReading();
    this.dispose().catch(ignore);
  }

  async abort(reason: unknown): Promise<void> {
    const stack = this.#stack;
    if (this.#state !== 'done') {
      stack.closeReason ??= new ChannelError('CLOSED', 'the channel was aborted', { cause: reason });
      const error = reason ?? stack.closeReason;
      await Promise.race([this.#tearDown(error, error, true), nextTurn()]);
    }
    await Promise.resolve(this.#released?.result).catch(ignore);
  }

  /** The close itself, in its turn. All steps run, and it rejects with the first error. */
  async run(signal?: AbortSignal): Promise<void> {
    if (this.#state === 'running' || this.#state === 'done') return;
    const stack = this.#stack;
    const { scheduler, writer } = stack;
    const errors: unknown[] = [];
    const note = (error: unknown): void => void errors.push(error);
    this.#state = 'running';
    if (stack.state === 'open') stack.state = 'closing';
    stack.parent?.noteClosing();
    this.#giveUpOn(signal);
    if (stack.readSection) await stack.readSection.closeWithParent().catch(note);
    if (stack.writeSection) await stack.writeSection.closeWithParent().catch(note);
    this.#stopReading();
    for (let { top } = stack; top.below; top = top.below)
      if (top.unobserved) await reportUnobserved(top).catch(note);
    for (;;) {
      while (!stack.outputIdle) await scheduler.progress.wait();
      if (!stack.topLayer) break;
      await closeLayer(stack.topLayer).catch(note);
    }
    stack.base.restart(0);
    stack.reader.cursor.release();
    writer.pump();
    if (!writer.idle || writer.failure) await writer.sent().catch(note);
    const released = this.#release();
    if (isPromise(released)) await released.then(undefined, note);
    if (stack.unreported) note(stack.unreported.error);
    this.#finish(errors[0]);
    if (errors.length > 0) throw errors[0];
  }

  #stopReading(error?: unknown): void {
    const stack = this.#stack;
    const { scheduler } = stack;
    if (!stack.over) stack.state = 'closed';
    if (!scheduler.reads.first && !scheduler.innerReads?.first) return;
    const reason = (): unknown => error ?? stack.closedError();
    scheduler.cancelAll(scheduler.innerReads, reason);
    scheduler.cancelAll(scheduler.reads, reason);
  }

  #expireHandshake(): void {
    this.#handshakeTimer = 'expired';
    this.#stack.scheduler.run();
  }

  #giveUpOn(signal: AbortSignal | undefined): void {
    if (!signal) return;
    this.#stopListening ??= [];
    this.#stopListening.push(onAbort(signal, (cause) => this.#giveUp(cause)));
  }

  #giveUp(cause: unknown): void {
    const stack = this.#stack;
    stack.closeReason ??= new ChannelError('CLOSED', 'the channel was closed before its output was sent', {
      cause,
    });
    const holdsOutput = stack.transforms().some((stage) => stage.mayHoldOutput);
    void this.#tearDown(stack.closeReason, cause, holdsOutput || queuedBytesOf(stack) > 0);
  }

  /** Ends everything at once. Waiting calls reject with `error`, and a close with `cause`. Resolves when the layers are gone. */
  async #tearDown(error: unknown, cause: unknown, resetsPeer: boolean): Promise<void> {
    const stack = this.#stack;
    const { base, scheduler } = stack;
    const layers = stack.layers().toReversed();
    stack.state = 'aborted';
    this.#finish(error);
    for (const stage of [base, ...layers]) {
      stage.writeFailure ??= { error };
      stage.writes = undefined;
      stage.queuedBytes = 0;
    }
    for (const barrier of [...(stack.barriers ?? [])]) barrier.reject(error);
    stack.writer.fail(error);
    scheduler.rejectControls((control) => (control.call === 'close' ? cause : error));
    this.#stopReading(error);
    for (const section of [stack.readSection, stack.writeSection]) section?.abortWithParent(error);
    this.#givenUp ??= new AbortController();
    try {
      if (resetsPeer) stack.driver.abort?.(cause);
    } catch {
      // The base is released all the same.
    }
    this.#givenUp.abort(cause);
    Promise.resolve(this.#release()).catch(ignore);
    stack.top = base;
    base.above = undefined;
    scheduler.progress.notify();
    // A method may be on the call stack, and must return before its layer gets another call.
    await DONE;
    // A layer that is leaving already is finished by its own pop or close. One that hangs holds up no other.
    for (const stage of layers as Parameters<typeof closeLayer>[0][])
      if (stage.phase === 'pushed') await Promise.race([closeLayer(stage).catch(ignore), nextTurn()]);
    base.restart(0);
  }

  /** Closes the driver, once. */
  #release(): unknown {
    if (!this.#released) {
      this.#released = { result: undefined };
      try {
        this.#released.result = this.#stack.driver.close?.(new CloseOptions(this));
      } catch (error) {
        this.#released.result = Promise.reject(error);
      }
    }
    return this.#released.result;
  }

  #finish(error: unknown): void {
    if (this.#state === 'done') return;
    this.#state = 'done';
    clearTimeout(this.#progressTimer);
    if (this.#handshakeTimer !== 'expired') clearTimeout(this.#handshakeTimer);
    this.#progressTimer = undefined;
    if (this.#stopListening) for (const stop of this.#stopListening) stop();
    this.#done?.resolve();
    this.#stack.tracer?.emit('close', this.#stack.base, error === undefined ? {} : { error });
  }
}

/** The failure of a method that went on after its read was given up. */
async function reportUnobserved(stage: TransformStage): Promise<void> {
  while (stage.pending) await stage.pending;
  if (stage.readFailure && !stage.dead) throw stage.readFailure.error;
}
