import { ChannelError } from '../errors.js';
import type { Life } from '../order/life.js';
import type { Mode } from '../types.js';
import type { PushedLayer } from './pushed-layer.js';

/** The pushed layers, each linked to the one below it, and what they allow a caller to do. */
export class LayerList {
  /** The top transform. */
  top: PushedLayer | undefined;
  /** The framing on top of that. */
  framing: PushedLayer | undefined;
  /** Set by `end`, and settles as that does. */
  outputEnded: Promise<void> | undefined;
  /** Why nothing more may be written. */
  refusal: ChannelError | undefined;
  readonly #base: Mode;
  readonly #life: Life;

  constructor(base: Mode, life: Life) {
    this.#base = base;
    this.#life = life;
  }

  get readable(): boolean {
    return !this.#life.over && (this.framing ?? this.top ?? this.#base).readable;
  }

  get writable(): boolean {
    return !this.#life.over && !this.outputEnded && (this.framing ?? this.top ?? this.#base).writable;
  }

  bottomFirst(): PushedLayer[] {
    const layers: PushedLayer[] = [];
    for (let layer = this.framing ?? this.top; layer; layer = layer.below) layers.push(layer);
    return layers.reverse();
  }

  checkReadable(): void {
    if (this.readable) return;
    this.#life.checkNotOver();
    throw new ChannelError('MODE', `the channel is not readable${this.#because('readable')}`);
  }

  checkWritable(): void {
    if (this.refusal) throw this.refusal;
    if (this.writable) return;
    this.#life.checkNotOver();
    if (this.outputEnded) throw new ChannelError('MODE', "the channel's output has been ended");
    throw new ChannelError('MODE', `the channel is not writable${this.#because('writable')}`);
  }

  checkUnframed(): void {
    if (!this.framing) return;
    throw new ChannelError('MODE', `the framing ${this.framing.name} is on top; use its messages, or pop it`);
  }

  #because(direction: 'readable' | 'writable'): string {
    if (!this.#base[direction]) return '';
    const layer = this.bottomFirst().find((each) => !each[direction]);
    return `, as the layer ${layer?.name} has no ${direction === 'readable' ? 'read' : 'write'} method`;
  }
}
