import type { Bytes, Layer, SendOptions, WaitOptions } from '../../channel/index.js';
import { toBuffer } from '../../helpers/bytes.js';
import { sendOptionsOf, signalOf } from '../../helpers/call-options.js';
import { ignore } from '../../helpers/waiting.js';
import type { Gauges, GuestLink, HandleAction } from './calls.js';
import { packError } from './clone.js';

/** In the guest: a layer's handle. Its calls go to the real one, and its figures are the latest that came from there. */
export class GuestHandle implements Layer {
  name = '';
  buffered = 0;
  used = 0;
  written = false;
  leaving = false;
  readonly base: unknown;
  readonly #link: GuestLink;
  readonly #id: number;

  constructor(link: GuestLink, id: number, base: unknown) {
    this.#link = link;
    this.#id = id;
    this.base = base;
  }

  update(gauges: Gauges): void {
    Object.assign(this, gauges);
  }

  readonly commit = (): void => this.#tell({ name: 'commit' });
  readonly endInput = (data?: Uint8Array): void => this.#tell({ name: 'endInput', data });
  readonly unread = (data: Uint8Array): void => this.#tell({ name: 'unread', data });
  readonly interrupt = (error: unknown): void => this.#tell({ name: 'interrupt', error: packError(error) });

  readonly deliver = (bytes: Bytes): void => {
    const data = toBuffer(bytes);
    this.buffered += data.length;
    this.#tell({ name: 'deliver', data });
  };

  readonly send = (data: Bytes, options?: SendOptions): Promise<void> => {
    const { flush, optional } = sendOptionsOf(options);
    return quietly(this.#link.call('send', { id: this.#id, data: toBuffer(data), flush, optional }));
  };

  readonly receive = (options?: WaitOptions): Promise<Buffer | null> =>
    quietly(this.#link.call('receive', { id: this.#id }, signalOf('layer.receive', options)));

  #tell(action: HandleAction): void {
    this.#link.tell('handle', { id: this.#id, action });
  }
}

/** As on any channel, a layer need not await its own talk. */
function quietly<T>(call: Promise<T>): Promise<T> {
  call.catch(ignore);
  return call;
}
