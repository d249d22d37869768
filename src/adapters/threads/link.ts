import type { MessagePort } from 'node:worker_threads';
import type { MaybePromise } from '../../channel/index.js';
import { type Deferred, deferred, isPromise, onAbort } from '../../helpers/waiting.js';
import { cloneable, pack, unpack } from './clone.js';

/** The calls that one side answers, each a function from its request to its result. */
type Calls<C> = { [Name in keyof C]: (request: never) => unknown };
type RequestOf<C extends Calls<C>, Name extends keyof C> = Parameters<C[Name]>[0];

export interface LinkOptions<Local extends Calls<Local>> {
  handlers: {
    [Name in keyof Local]: (
      request: RequestOf<Local, Name>,
      signal: AbortSignal,
    ) => MaybePromise<ReturnType<Local[Name]>>;
  };
  /** Runs when a call has begun that cannot be answered at once. */
  onCallWaits?(): void;
  beforeAnswer?(): void;
  /** Runs once when the other side is gone, before its unanswered calls reject. */
  onGone(): void;
  goneError(): Error;
}

/** A call without an id wants no answer. */
type Call = { kind: 'call'; id?: number; name: string; request: unknown; aborted?: boolean };
type Answer = { kind: 'result' | 'error' | 'aborted'; id: number; value?: unknown };
type Packet = Call | Answer | { kind: 'abort'; id: number };

/** Calls in both directions over a port. They start in the order in which they were made. */
export class Link<Local extends Calls<Local>, Remote extends Calls<Remote>> {
  readonly #port: MessagePort;
  readonly #options: LinkOptions<Local>;
  readonly #answers = new Map<number, Deferred<Answer>>();
  readonly #running = new Map<number | undefined, AbortController>();
  #lastId = 0;
  #refs = 0;
  #state: 'open' | 'closing' | 'gone' = 'open';

  constructor(port: MessagePort, options: LinkOptions<Local>) {
    this.#port = port;
    this.#options = options;
    port.on('message', (packet) => this.#receive(unpack(packet) as Packet));
    port.on('close', () => this.#close());
    port.unref();
  }

  get gone(): boolean {
    return this.#state === 'gone';
  }

  /** Keeps this thread alive, and the port open, until `unref`. */
  ref(): void {
    if (this.#refs++ === 0) this.#port.ref();
  }

  unref(): void {
    if (--this.#refs > 0) return;
    if (this.#state === 'closing') this.#close();
    else this.#port.unref();
  }

  /** An open port is never collected, nor is anything that its handlers can reach. */
  closeWhenIdle(): void {
    if (this.#state === 'open') this.#state = 'closing';
    if (this.#refs === 0) this.#close();
  }

  /** An abort is passed on and the answer awaited all the same, since it may already be on its way with data. */
  async call<Name extends keyof Remote & string>(
    name: Name,
    request: RequestOf<Remote, Name>,
    signal?: AbortSignal,
  ): Promise<ReturnType<Remote[Name]>> {
    if (this.gone) throw this.#options.goneError();
    const id = ++this.#lastId;
    this.#post({ kind: 'call', id, name, request, aborted: signal?.aborted });
    const answer = deferred<Answer>();
    this.#answers.set(id, answer);
    const stopListening = onAbort(signal, () => this.#post({ kind: 'abort', id }));
    this.ref();
    const { kind, value } = await answer.promise;
    this.#answers.delete(id);
    stopListening();
    this.unref();
    if (kind === 'result') return value as ReturnType<Remote[Name]>;
    throw kind === 'error' ? value : signal?.reason;
  }

  /** A call that gets no answer. */
  tell<Name extends keyof Remote & string>(name: Name, request: RequestOf<Remote, Name>): void {
    this.#post({ kind: 'call', name, request });
  }

  #close(): void {
    if (this.gone) return;
    this.#state = 'gone';
    this.#port.close();
    for (const controller of this.#running.values()) controller.abort();
    this.#options.onGone();
    for (const [id, answer] of this.#answers)
      answer.resolve({ kind: 'error', id, value: this.#options.goneError() });
  }

  #post(packet: Packet): void {
    if (this.gone) return;
    const transfers: ArrayBuffer[] = [];
    this.#port.postMessage(pack(packet, transfers), transfers);
  }

  #receive(packet: Packet): void {
    if (this.gone) return;
    if (packet.kind === 'call') void this.#answer(packet);
    else if (packet.kind === 'abort') this.#running.get(packet.id)?.abort();
    else this.#answers.get(packet.id)?.resolve(packet);
  }

  async #answer({ id, name, request, aborted }: Call): Promise<void> {
    const reply = (kind: Answer['kind'], value?: unknown): void => {
      this.#options.beforeAnswer?.();
      if (id !== undefined) this.#post({ kind, id, value });
    };
    // Every call can be aborted, if only by the end of the thread that made it.
    const controller = new AbortController();
    const { signal } = controller;
    if (aborted) controller.abort();
    this.#running.set(id, controller);
    try {
      const result = this.#options.handlers[name as keyof Local](request as never, signal);
      if (isPromise(result)) this.#options.onCallWaits?.();
      reply('result', isPromise(result) ? await result : result);
    } catch (error) {
      if (signal.aborted && error === signal.reason) reply('aborted');
      else reply('error', cloneable(error));
    } finally {
      this.#running.delete(id);
    }
  }
}
