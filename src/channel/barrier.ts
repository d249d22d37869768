import { FifoList, type Link } from '../helpers/fifo-list.js';
import { type Deferred, deferred, ignore, onAbort } from '../helpers/waiting.js';
import type { Stack } from './stack.js';
import type { Failure, LayerStage } from './stage.js';
import { paced } from './time-budget.js';
import type { FlushReason } from './types.js';
import type { Waiter } from './writer.js';

/** What a barrier does on its way down. */
export interface Plan {
  /** The layers that it passes are flushed for this reason, or only those that `flushes` picks. */
  readonly flush?: FlushReason | undefined;
  flushes?(stage: LayerStage): boolean;
  /** Runs when it has passed all layers. `failed` says that one of them has failed. */
  atBase?(stack: Stack, failed: boolean): void;
  /** It is then done; or it waits for room; or until the base has handed everything on. */
  readonly until: 'passed' | 'room' | 'sent';
}

export const PASSED: Plan = { until: 'passed' };
export const ROOM: Plan = { until: 'room' };
export const SENT: Plan = { until: 'sent' };
export const FLUSH: Plan = {
  flush: 'flush',
  atBase: ({ parent, writer }, failed) => void (parent && !failed && writer.afterData(() => parent.flush())),
  until: 'sent',
};
export const END_RECORD: Plan = {
  flush: 'record',
  atBase: ({ driver, writer }, failed) => void (failed || writer.afterData(() => driver.endRecord?.())),
  until: 'room',
};
export const END: Plan = {
  flush: 'end',
  flushes: (stage) => stage.owesEnd,
  // The peer must not wait for ever because a layer has failed.
  atBase: ({ driver, writer }) => writer.afterData(() => driver.end?.()),
  until: 'sent',
};

/** Travels down the stack behind the data, and tells whoever waits for that data how it has fared. */
export class Barrier implements Waiter {
  readonly plan: Plan;
  /** The public call that waits for it, if there is one. */
  readonly call: string | undefined;
  readonly sequence: number;
  readonly promise: Promise<void>;
  /** The first failure that it has met in a stage. */
  failure: Failure | undefined;
  /** Its place in the queue where it waits. */
  link: Link<unknown> | undefined;
  hasArrived = false;
  target = 0;
  readonly #stack: Stack;
  readonly #listed: Link<Barrier>;
  /** Undefined once it has settled, or was given up. */
  #caller: Deferred<void> | undefined = deferred();
  #stopListening = ignore;

  constructor(stack: Stack, plan: Plan, call?: string, signal?: AbortSignal) {
    this.#stack = stack;
    this.plan = plan;
    this.call = call;
    this.sequence = ++stack.scheduler.sequence;
    this.promise = (this.#caller as Deferred<void>).promise;
    stack.barriers ??= new FifoList();
    this.#listed = stack.barriers.push(this);
    if (stack.state === 'aborted') this.reject(stack.closedError());
    else if (signal) this.#stopListening = onAbort(signal, (reason) => this.#giveUp(reason));
  }

  /** It has passed all stages. */
  arrive(): void {
    const { writer } = this.#stack;
    const { atBase, until } = this.plan;
    this.hasArrived = true;
    atBase?.(this.#stack, this.failure !== undefined);
    if (this.failure) this.reject(this.failure.error);
    else if (until === 'passed' || !this.#caller) this.resolve();
    else this.link = until === 'room' ? writer.whenRoom(this) : writer.whenSent(this);
  }

  resolve(): void {
    this.#takeCaller()?.resolve(paced(undefined));
  }

  reject(error: unknown): void {
    const caller = this.#takeCaller();
    if (caller) caller.reject(error);
    else this.#stack.keepForClose(error);
  }

  /** An abort stops only the wait. But a barrier that has nothing left to do must not pile up behind a slow peer. */
  #giveUp(reason: unknown): void {
    this.#takeCaller()?.reject(reason);
    const { link, plan } = this;
    const previous = link?.previous?.item;
    const repeats =
      plan === SENT || (plan === FLUSH && previous instanceof Barrier && previous.plan === FLUSH);
    if (this.hasArrived || repeats) link?.list?.remove(link);
  }

  #takeCaller(): Deferred<void> | undefined {
    const caller = this.#caller;
    this.#caller = undefined;
    this.#stopListening();
    this.#listed.list?.remove(this.#listed);
    return caller;
  }
}
