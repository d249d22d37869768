import type { Layer, Mode, Transform } from '../../channel/index.js';
import { hasCode } from '../../helpers/errors.js';
import type { Gauges, HandleAction, LayerDescription, Method, OwnerLink } from './calls.js';
import { unpackError } from './clone.js';

/** What a stand-in knows of the thread that it is pushed in. */
export interface Home {
  isClosing(): boolean;
  /** The layer is gone. */
  forget(): void;
}

/** In the owner: the layer that is pushed in place of a guest's, and passes each call on to it. */
export class StandIn {
  readonly name: string | undefined;
  protected readonly link: OwnerLink;
  protected readonly id: number;
  layer: Layer | undefined;
  readonly #home: Home;
  #lost = false;
  #misuse: { error: unknown } | undefined;

  constructor(link: OwnerLink, { id, name }: LayerDescription, home: Home) {
    this.link = link;
    this.id = id;
    this.name = name;
    this.#home = home;
  }

  get dead(): boolean {
    return this.#lost || this.link.gone;
  }

  get gauges(): Gauges {
    const { buffered = 0, used = 0, written = false, leaving = false } = this.layer ?? {};
    return { buffered, used, written, leaving };
  }

  async initialize(mode: Mode, layer: Layer): Promise<readonly string[] | undefined> {
    this.layer = layer;
    const request = {
      id: this.id,
      name: layer.name,
      mode: { readable: mode.readable, writable: mode.writable },
    };
    return this.#checked(this.link.call('initialize', request));
  }

  finalize(): Promise<void> {
    const request = { id: this.id, closed: this.#home.isClosing(), gauges: this.gauges };
    return this.link.call('finalize', request).finally(this.#home.forget);
  }

  /** The guest cannot be thrown at, so a wrong use of the handle fails the method that made it, or the next. */
  useHandle(action: HandleAction): void {
    try {
      if (action.name === 'interrupt') this.layer?.interrupt(unpackError(action.error));
      else if (action.name === 'commit') this.layer?.commit();
      else this.layer?.[action.name](action.data as Uint8Array);
    } catch (error) {
      this.#misuse = { error };
    }
  }

  protected async invoke(method: Method, args: readonly unknown[]): Promise<unknown> {
    const [first, second] = args;
    const request = { id: this.id, method, first, second, gauges: this.gauges };
    const returned = await this.#checked(this.link.call('invoke', request));
    return 'iterator' in returned ? this.#pull(returned.iterator) : returned.value;
  }

  async *#pull(iterator: number): AsyncIterable<unknown> {
    try {
      for (;;) {
        const request = { id: this.id, iterator, gauges: this.gauges };
        const step = await this.#checked(this.link.call('next', request));
        if (step.done) return;
        yield step.value;
      }
    } finally {
      this.link.tell('abandon', { id: this.id, iterator });
    }
  }

  async #checked<T>(answer: Promise<T>): Promise<T> {
    try {
      const value = await answer;
      if (this.#misuse) throw this.#misuse.error;
      return value;
    } catch (error) {
      if (hasCode(error, 'DEAD')) this.#lost = true;
      throw error;
    } finally {
      this.#misuse = undefined;
    }
  }
}

export class TransformStandIn extends StandIn implements Transform {
  readonly oneToOne: boolean | undefined;
  readonly seekable: boolean | undefined;
  readonly confidential: boolean | undefined;
  readonly rest: (() => void) | undefined;

  constructor(link: OwnerLink, description: LayerDescription, home: Home) {
    super(link, description, home);
    this.oneToOne = description.oneToOne;
    this.seekable = description.seekable;
    this.confidential = description.confidential;
    this.rest = description.rests ? (): void => link.tell('rest', { id: this.id }) : undefined;
    for (const method of description.methods) {
      // The last argument is the handle, and the guest has one of its own.
      Object.assign(this, { [method]: (...args: unknown[]) => this.invoke(method, args.slice(0, -1)) });
    }
  }
}
