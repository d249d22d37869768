import type { MessagePort } from 'node:worker_threads';
import type { MaybePromise } from '../../channel/index.js';
import { isPromise } from '../../helpers/waiting.js';
import { type PackedError, pack, packError, unpack, unpackError } from './clone.js';

/** The calls that one side answers, each a function from its request to its result. */
type Calls<C> = { [Name in keyof C]: (request: never) => unknown };
type RequestOf<C extends Calls<C>, Name extends keyof C> = Parameters<C[Name]>[0];

export type Handlers<C extends Calls<C>> = {
  [Name in keyof C]: (
    request: RequestOf<C, Name>,
    wait: { signal: AbortSignal },
  ) => MaybePromise<ReturnType<C[Name]>>;
};

export interface LinkOptions<Local extends Calls<Local>> {
  handlers: Handlers<Local>;
  /** Runs before each answer is sent. */
  beforeAnswer?(): void;
  /** Runs once when the other side is gone, before its unanswered calls reject. */
  onGone(): void;
  goneError(): Error;
}

type Call = { kind: 'call'; id: number; name: string; request: unknown; aborted?: boolean };
type Packet =
  | Call
  | { kind: 'abort'; id: number }
  | { kind: 'result'; id: number; value: unknown }
  | { kind: 'error'; id: number; error: PackedError }
  | { kind: 'aborted'; id: number };

interface Waiting {
  resolve(value: unknown): void;
  reject(error: unknown): void;
  signal?: AbortSignal;
}

/** Calls in both directions over a port. They start in the order in which they were made. */
export class Link<Local extends Calls<Local>, Remote extends Calls<Remote>> {
  readonly #port: MessagePort;
  readonly #options: LinkOptions<Local>;
  readonly #waiting = new Map<number, Waiting>();
  readonly #running = new Map<number, AbortController>();
  #lastId = 0;
  #holds = 0;
  #gone = false;

  constructor(port: MessagePort, options: LinkOptions<Local>) {
    this.#port = port;
    this.#options = options;
    port.on('message', (packet: Packet) => this.#receive(packet));
    port.on('close', () => this.close());
    port.unref();
  }

  get gone(): boolean {
    return this.#gone;
  }

  /** Keeps this thread alive until the returned function is called. */
  hold(): () => void {
    if (this.#holds++ === 0) this.#port.ref();
    return () => {
      if (--this.#holds === 0) this.#port.unref();
    };
  }

  /** An abort is passed on and the answer awaited all the same, since it may already be on its way with data. */
  async call<Name extends keyof Remote & string>(
    name: Name,
    request: RequestOf<Remote, Name>,
    signal?: AbortSignal,
  ): Promise<ReturnType<Remote[Name]>> {
    if (this.#gone) throw this.#options.goneError();
    const id = ++this.#lastId;
    this.#post({ kind: 'call', id, name, request, aborted: signal?.aborted });
    const abort = (): void => this.#post({ kind: 'abort', id });
    signal?.addEventListener('abort', abort);
    const letGo = this.hold();
    try {
      const value = await new Promise((resolve, reject) =>
        this.#waiting.set(id, { resolve, reject, signal }),
      );
      return value as ReturnType<Remote[Name]>;
    } finally {
      letGo();
      signal?.removeEventListener('abort', abort);
    }
  }

  /** A call whose answer is of no interest. */
  tell<Name extends keyof Remote & string>(name: Name, request: RequestOf<Remote, Name>): void {
    this.#post({ kind: 'call', id: ++this.#lastId, name, request });
  }

  close(): void {
    if (this.#gone) return;
    this.#gone = true;
    this.#port.close();
    for (const controller of this.#running.values()) controller.abort();
    this.#options.onGone();
    for (const { reject } of this.#waiting.values()) reject(this.#options.goneError());
    this.#waiting.clear();
  }

  #post(packet: Packet): void {
    if (this.#gone) return;
    const transfers: ArrayBuffer[] = [];
    this.#port.postMessage(pack(packet, transfers), transfers);
  }

  #receive(packet: Packet): void {
    if (this.#gone) return;
    if (packet.kind === 'call') return void this.#answer(packet);
    if (packet.kind === 'abort') return void this.#running.get(packet.id)?.abort();
    const waiting = this.#waiting.get(packet.id);
    this.#waiting.delete(packet.id);
    if (packet.kind === 'result') waiting?.resolve(unpack(packet.value));
    else waiting?.reject(packet.kind === 'error' ? unpackError(packet.error) : waiting.signal?.reason);
  }

  async #answer({ id, name, request, aborted }: Call): Promise<void> {
    // Every call can be aborted, if only by the end of the thread that made it.
    const controller = new AbortController();
    if (aborted) controller.abort();
    this.#running.set(id, controller);
    try {
      const result = this.#options.handlers[name as keyof Local](unpack(request) as never, controller);
      const value = isPromise(result) ? await result : result;
      this.#options.beforeAnswer?.();
      this.#post({ kind: 'result', id, value });
    } catch (error) {
      this.#options.beforeAnswer?.();
      const { signal } = controller;
      const wasAborted = signal.aborted && error === signal.reason;
      this.#post(wasAborted ? { kind: 'aborted', id } : { kind: 'error', id, error: packError(error) });
    } finally {
      this.#running.delete(id);
    }
  }
}
