import type { Layer, Mode, Transform } from '../../channel/index.js';
import { hasCode } from '../../helpers/errors.js';
import type { HandleMethod, HandleState, HostLink, LayerDescription, ProxiedMethod } from './calls.js';

/** What a proxy needs from the host. */
export interface ProxyHost {
  readonly link: HostLink;
  isClosing(): boolean;
  forget(id: number): void;
}

/** In the host: the layer that is pushed in place of a worker's, and passes each call on to it. */
export class LayerProxy {
  readonly name: string | undefined;
  readonly id: number;
  layer: Layer | undefined;
  readonly #host: ProxyHost;
  #reportedDead = false;
  #misuse: { error: unknown } | undefined;

  constructor(host: ProxyHost, { id, traits }: LayerDescription) {
    this.#host = host;
    this.id = id;
    this.name = traits.name;
  }

  get dead(): boolean {
    return this.#reportedDead || this.#host.link.gone;
  }

  get state(): HandleState {
    const { buffered = 0, used = 0, written = false, leaving = false, atStart = false } = this.layer ?? {};
    return { buffered, used, written, leaving, atStart };
  }

  initialize({ readable, writable }: Mode, layer: Layer): Promise<readonly string[] | undefined> {
    this.layer = layer;
    const request = { id: this.id, name: layer.name, mode: { readable, writable } };
    return this.#checked(this.#host.link.call('initialize', request));
  }

  finalize(): Promise<void> {
    const request = { id: this.id, closed: this.#host.isClosing(), state: this.state };
    return this.#host.link.call('finalize', request).finally(() => this.#host.forget(this.id));
  }

  /** The worker cannot be thrown at, so a wrong use of the handle fails the method that made it, or the next. */
  useHandle(method: HandleMethod, argument: unknown): void {
    try {
      this.layer?.[method]?.(argument as Uint8Array);
    } catch (error) {
      this.#misuse = { error };
    }
  }

  protected async invoke(method: ProxiedMethod, args: readonly unknown[]): Promise<unknown> {
    const request = { id: this.id, method, args, state: this.state };
    const returned = await this.#checked(this.#host.link.call('invoke', request));
    return 'iterator' in returned ? this.#iterate(returned.iterator) : returned.value;
  }

  async *#iterate(iterator: number): AsyncIterable<unknown> {
    const { link } = this.#host;
    try {
      for (;;) {
        const step = await this.#checked(link.call('next', { id: this.id, iterator, state: this.state }));
        if (step.done) return;
        yield step.value;
      }
    } finally {
      link.tell('abandon', { id: this.id, iterator });
    }
  }

  async #checked<T>(answer: Promise<T>): Promise<T> {
    try {
      const value = await answer;
      if (this.#misuse) throw this.#misuse.error;
      return value;
    } catch (error) {
      if (hasCode(error, 'DEAD')) this.#reportedDead = true;
      throw error;
    } finally {
      this.#misuse = undefined;
    }
  }
}

export class TransformProxy extends LayerProxy implements Transform {
  readonly rest: (() => void) | undefined;

  constructor(host: ProxyHost, description: LayerDescription) {
    super(host, description);
    Object.assign(this, description.traits);
    if (description.hasRest) this.rest = (): void => host.link.tell('rest', { id: this.id });
    for (const method of description.methods) {
      // The last argument is the handle, and the worker has one of its own.
      Object.assign(this, { [method]: (...args: unknown[]) => this.invoke(method, args.slice(0, -1)) });
    }
  }
}
