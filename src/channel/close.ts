// unasked ──close()──▶ asked ──its turn──▶ running ──▶ done      A pop on a bare channel goes straight to running.
import { abortable, deferred, ignore } from '../helpers/waiting.js';
import { ChannelError } from './errors.js';
import { eachInTurn, settled, type Task } from './order/task.js';
import { closeSteps } from './pop.js';
import type { Stack } from './stack.js';

const PEER_TIMEOUT_MS = 10_000;

/** The end of a channel's life, which may be asked for many times and given up at any point. */
export class Closer {
  readonly #stack: Stack;
  readonly #givenUp = new AbortController();
  readonly #finished = deferred();
  #stage: 'unasked' | 'asked' | 'running' | 'done' = 'unasked';
  #talkTimer: NodeJS.Timeout | undefined;
  #released: Promise<unknown> | undefined;

  constructor(stack: Stack) {
    this.#stack = stack;
  }

  /** Only the first call reports how the close went. Later ones wait for it. */
  close(signal: AbortSignal | undefined): Promise<void> {
    const { life, scheduler } = this.#stack;
    const first = this.#stage === 'unasked';
    if (this.#stage === 'done') return Promise.resolve();
    if (first) this.#stage = 'asked';
    if (life.state === 'open') life.state = 'closing';
    this.#giveUpOn(signal);
    if (first && scheduler.changesDone < scheduler.changesCalled) this.#limitTalk();
    return first ? abortable(scheduler.change(this.steps()), this.#givenUp.signal) : this.#finished.promise;
  }

  async abort(reason: unknown = new ChannelError('CLOSED', 'the channel was aborted')): Promise<void> {
    if (this.#stage === 'done') return;
    this.#stack.life.reason ??= reason as ChannelError;
    this.#stack.driver.abort?.(reason);
    this.close(AbortSignal.abort(reason)).catch(ignore);
    await this.#release().catch(ignore);
  }

  /** Closes, but gives up when the output makes no progress. */
  async dispose(): Promise<void> {
    const stalled = new AbortController();
    const timer = setTimeout(() => {
      stalled.abort(new ChannelError('CLOSED', 'the close was given up after ten seconds without progress'));
    }, PEER_TIMEOUT_MS);
    const unwatch = this.#stack.sink.watch(() => timer.refresh());
    try {
      await this.close(stalled.signal);
    } finally {
      clearTimeout(timer);
      unwatch();
    }
  }

  /** Closes in front of all queued calls, after a push that has failed half-way. Earlier output still goes out. */
  breakOff(cause: unknown): void {
    this.#stack.life.reason ??= new ChannelError('CLOSED', 'the channel was closed because a push failed', {
      cause,
    });
    this.#stopReading();
    this.dispose().catch(ignore);
  }

  /** The close itself, in its turn. */
  *steps(signal?: AbortSignal): Task {
    const { position, reads, wayDown } = this.#stack;
    if (this.#stage === 'running' || this.#stage === 'done') return;
    this.#stage = 'running';
    clearInterval(this.#talkTimer);
    this.#giveUpOn(signal);
    try {
      // A file must give the same result as memory, where an earlier read would have been served at once.
      if (position.seekable) yield* reads.earlier();
      this.#stopReading();
      yield* wayDown.idle();
      yield* eachInTurn(this.#eachStep());
    } finally {
      this.#stage = 'done';
      this.#finished.resolve();
    }
  }

  *#eachStep(): Generator<Task<unknown>> {
    const stack = this.#stack;
    const { wayUp, life } = stack;
    for (const input of wayUp.inputs) yield input.reportUnheardFailure();
    yield* closeSteps(stack);
    wayUp.top.restart(0);
    wayUp.cursor.release();
    yield settled(stack.sink.mark());
    yield settled(this.#release());
    yield life.reportKept();
  }

  /** A push or pop that waits for a peer ends as a waiting read does. Writes behind it earn the peer some time. */
  #limitTalk(): void {
    const { reads, wayUp, writes, life } = this.#stack;
    const stopWaiting = (): void => void (reads.holds > 0 && wayUp.interrupt(life.closedError()));
    if (writes.started === writes.queued) stopWaiting();
    if (life.state !== 'abandoned') this.#talkTimer = setInterval(stopWaiting, PEER_TIMEOUT_MS);
  }

  #stopReading(): void {
    const { life, reads } = this.#stack;
    if (!life.over) life.state = 'closed';
    reads.serve();
  }

  #giveUpOn(signal: AbortSignal | undefined): void {
    if (!signal) return;
    const giveUp = (): void => this.#giveUp(signal.reason);
    if (signal.aborted) giveUp();
    else signal.addEventListener('abort', giveUp, { once: true });
    void this.#finished.promise.then(() => signal.removeEventListener('abort', giveUp));
  }

  #giveUp(cause: unknown): void {
    const { life, sink, wayDown, scheduler } = this.#stack;
    life.state = 'abandoned';
    clearInterval(this.#talkTimer);
    life.reason ??= new ChannelError('CLOSED', 'the channel was closed before its output was sent', {
      cause,
    });
    if (sink.backlog > 0) this.#stack.driver.abort?.(cause);
    this.#givenUp.abort(cause);
    sink.fail(life.reason);
    // A method may never settle, and the calls behind it must.
    wayDown.lane.rejectAll(life.reason);
    scheduler.rejectAll(life.reason);
    this.#stopReading();
    this.#release().catch(ignore);
    this.#finished.resolve();
  }

  #release(): Promise<unknown> {
    const { signal } = this.#givenUp;
    this.#released ??= new Promise((resolve) => resolve(this.#stack.driver.close?.({ signal })));
    return this.#released;
  }
}
