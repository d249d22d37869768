import {
  type AnyLayer,
  type Bytes,
  ChannelError,
  type Layer,
  type MaybePromise,
  type Mode,
  type SendOptions,
  type Transform,
  type WaitOptions,
} from '../../channel/index.js';
import { toBuffer } from '../../helpers/bytes.js';
import { sendOptionsOf, signalOf } from '../../helpers/call-options.js';
import { isUint8Array } from '../../helpers/identity.js';
import { ignore, isPromise } from '../../helpers/waiting.js';
import {
  type HandleMethod,
  type HandleState,
  type LayerDescription,
  PROXIED_METHODS,
  type ProxiedMethod,
  type Returned,
  type WorkerLink,
} from './calls.js';
import { cloneable } from './clone.js';
import { WorkerFraming } from './worker-framing.js';

type AnyIterator = Iterator<unknown> | AsyncIterator<unknown>;

/** In the worker: a layer that this thread has pushed, whose methods the host calls. */
export class WorkerLayer {
  readonly id: number;
  readonly framing: WorkerFraming<{}, never> | undefined;
  readonly #target: Transform;
  readonly #handle: Layer & { name: string };
  readonly #iterators = new Map<number, AnyIterator>();
  #lastIterator = 0;
  /** 'unwanted' is still starting, for a push that has been given up. */
  #state: 'off' | 'starting' | 'unwanted' | 'on' = 'off';

  constructor(link: WorkerLink, id: number, target: AnyLayer, base: unknown) {
    this.id = id;
    this.#target = target as Transform;
    this.#handle = handleOver(link, id, base);
    if (target.kind === 'framing') this.framing = new WorkerFraming(link, id, target);
  }

  describe(): LayerDescription {
    const target = this.#target;
    const { name, oneToOne, seekable, confidential, endsItself } = target;
    return {
      id: this.id,
      methods: PROXIED_METHODS.filter((method) => typeof target[method] === 'function'),
      traits: { name, oneToOne, seekable, confidential, endsItself },
      hasRest: target.rest !== undefined,
      framing: this.framing?.describe(),
    };
  }

  update(state: HandleState): this {
    Object.assign(this.#handle, state);
    return this;
  }

  async initialize(name: string, mode: Mode): Promise<readonly string[] | undefined> {
    this.#handle.name = name;
    this.#state = 'starting';
    const methods = await this.#target.initialize?.(mode, this.#handle);
    const wanted = this.#state === 'starting';
    this.#state = 'on';
    if (!wanted) await this.finalize();
    return Array.isArray(methods) ? methods : undefined;
  }

  /** A plain result is answered at once, so that nothing the layer sends later overtakes it. */
  invoke(method: ProxiedMethod, args: readonly unknown[]): MaybePromise<Returned> {
    const run: unknown = this.#target[method];
    if (typeof run !== 'function') throw new ChannelError('HANDLER', `its ${method} method has vanished`);
    const result: unknown = run.call(this.#target, ...args, this.#handle);
    return isPromise(result) ? Promise.resolve(result).then(this.#returned) : this.#returned(result);
  }

  readonly #returned = (value: unknown): Returned => {
    const iterator = iteratorOf(value);
    if (!iterator) return { value };
    this.#iterators.set(++this.#lastIterator, iterator);
    return { iterator: this.#lastIterator };
  };

  async next(iterator: number): Promise<{ done?: boolean; value?: unknown }> {
    const step = await this.#iterators.get(iterator)?.next();
    if (step && !step.done) return { value: step.value };
    this.#iterators.delete(iterator);
    return { done: true };
  }

  async abandon(iterator: number): Promise<void> {
    const abandoned = this.#iterators.get(iterator);
    this.#iterators.delete(iterator);
    await abandoned?.return?.();
  }

  rest(): void {
    this.#target.rest?.(this.#handle);
  }

  async finalize(): Promise<void> {
    if (this.#state === 'starting') this.#state = 'unwanted';
    if (this.#state !== 'on' || this.#target.dead === true) return;
    this.#state = 'off';
    try {
      await this.#target.finalize?.(this.#handle);
    } catch {
      // As on any channel, errors from finalize are ignored.
    }
  }
}

/** A handle whose calls go to the real one in the host, and whose counts are the latest that came from there. */
function handleOver(link: WorkerLink, id: number, base: unknown): Layer {
  const tell = (method: HandleMethod, argument?: unknown): void =>
    link.tell('useHandle', { id, method, argument });
  const handle = {
    name: '',
    base,
    buffered: 0,
    used: 0,
    written: false,
    leaving: false,
    commit: () => tell('commit'),
    endInput: (unused?: Uint8Array) => tell('endInput', unused),
    unread: (data: Uint8Array) => tell('unread', data),
    interrupt: (error: unknown) => tell('interrupt', cloneable(error)),
    deliver(bytes: Bytes): void {
      const data = toBuffer(bytes);
      handle.buffered += data.length;
      tell('deliver', data);
    },
    send(data: Bytes, options?: SendOptions): Promise<void> {
      const { flush, optional } = sendOptionsOf(options);
      return quietly(link.call('send', { id, data: toBuffer(data), options: { flush, optional } }));
    },
    receive: (options?: WaitOptions) =>
      quietly(link.call('receive', { id }, signalOf('layer.receive', options))),
  };
  return handle;
}

/** As on any channel, a layer need not await its own sends and receives. */
function quietly<T>(call: Promise<T>): Promise<T> {
  call.catch(ignore);
  return call;
}

function iteratorOf(value: unknown): AnyIterator | undefined {
  if (typeof value !== 'object' || value === null || isUint8Array(value)) return undefined;
  const iterable = value as Partial<Iterable<unknown> & AsyncIterable<unknown>>;
  return iterable[Symbol.asyncIterator]?.() ?? iterable[Symbol.iterator]?.();
}
