import {
  ChannelError,
  type Framing,
  type MaybePromise,
  type Mode,
  type Transform,
} from '../../channel/index.js';
import { isUint8Array } from '../../helpers/identity.js';
import { isPromise } from '../../helpers/waiting.js';
import { type LayerDescription, METHODS, type Method, type Returned } from './calls.js';
import type { GuestHandle } from './guest-handle.js';

type AnyIterator = Iterator<unknown> | AsyncIterator<unknown>;

/** In the guest: a layer that this thread pushed, whose methods the owner calls. */
export class HostedLayer {
  readonly handle: GuestHandle;
  readonly #id: number;
  readonly #target: Transform | Framing<object, never>;
  readonly #iterators = new Map<number, AnyIterator>();
  #lastIterator = 0;
  /** 'unwanted' is still starting, for a push that has been given up. */
  #state: 'off' | 'starting' | 'unwanted' | 'on' = 'off';

  constructor(id: number, target: Transform | Framing<object, never>, handle: GuestHandle) {
    this.#id = id;
    this.#target = target;
    this.handle = handle;
  }

  get dead(): boolean {
    return (this.#target as Transform).dead === true;
  }

  describe(): LayerDescription {
    const target = this.#target;
    const methods = METHODS.filter((method) => typeof (target as Transform)[method] === 'function');
    const common = { id: this.#id, name: target.name, methods };
    return target.kind === 'framing'
      ? common
      : {
          ...common,
          oneToOne: target.oneToOne,
          seekable: target.seekable,
          confidential: target.confidential,
          rests: target.rest !== undefined,
        };
  }

  async initialize(name: string, mode: Mode): Promise<readonly string[] | undefined> {
    this.handle.name = name;
    this.#state = 'starting';
    const methods = await this.#target.initialize?.(mode, this.handle);
    const wanted = this.#state === 'starting';
    this.#state = 'on';
    if (!wanted) await this.finalize();
    return Array.isArray(methods) ? methods : undefined;
  }

  /** A plain result is answered at once, so that nothing the layer sends later overtakes it. */
  invoke(method: Method, args: readonly unknown[]): MaybePromise<Returned> {
    const run: unknown = (this.#target as Transform)[method];
    if (typeof run !== 'function') throw new ChannelError('HANDLER', `its ${method} method has vanished`);
    const result: unknown = run.call(this.#target, ...args, this.handle);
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

  rest(): void {
    (this.#target as Transform).rest?.(this.handle);
  }

  async abandon(iterator: number): Promise<void> {
    const abandoned = this.#iterators.get(iterator);
    this.#iterators.delete(iterator);
    await abandoned?.return?.();
  }

  async finalize(): Promise<void> {
    if (this.#state === 'starting') this.#state = 'unwanted';
    if (this.#state !== 'on' || this.dead) return;
    this.#state = 'off';
    try {
      await this.#target.finalize?.(this.handle);
    } catch {
      // As on any channel, errors from finalize are ignored.
    }
  }
}

function iteratorOf(value: unknown): AnyIterator | undefined {
  if (typeof value !== 'object' || value === null || isUint8Array(value)) return undefined;
  const iterable = value as Partial<Iterable<unknown> & AsyncIterable<unknown>>;
  return iterable[Symbol.asyncIterator]?.() ?? iterable[Symbol.iterator]?.();
}
