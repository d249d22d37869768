import { Cursor } from '../buffer/cursor.js';
import { ChannelError } from '../errors.js';
import type { LayerList } from '../layers/layer-list.js';
import type { Scheduler } from '../order/scheduler.js';
import type { BaseInput } from './base-input.js';
import { handDown, returnRaw } from './hand-down.js';
import type { LayerInput } from './layer-input.js';
import { type Flow, isWait, type Level } from './level.js';
import { pull } from './pull.js';

/** The levels that input climbs through, and the end of that input. */
export class WayUp {
  readonly base: BaseInput;
  /** The levels above the base, bottom first. */
  readonly inputs: LayerInput[] = [];
  top: Level;
  /** The level that has been taken off, while its layer is still finishing. */
  removed: LayerInput | undefined;
  readonly layers: LayerList;
  readonly cursor: Cursor = new Cursor();
  /** Whether each end of the base's input ends a record. */
  readonly records: boolean;
  readonly #scheduler: Scheduler;
  #lastFlow: Flow = 'more';
  #interruption: ChannelError | undefined;

  constructor(base: BaseInput, layers: LayerList, scheduler: Scheduler, records: boolean) {
    this.top = this.base = base;
    this.layers = layers;
    this.records = records;
    this.#scheduler = scheduler;
  }

  add(input: LayerInput): void {
    input.attach();
    this.inputs.push(input);
    this.top = input;
    this.layers.top = input.layer;
  }

  /** Takes the top level off. What cannot go back raw stays in it until `handDown`. */
  removeTop(): void {
    const input = this.inputs.pop() as LayerInput;
    returnRaw(input);
    this.removed = input;
    this.top = input.below;
    this.top.above = undefined;
    this.top.queue.seen = 0;
    this.layers.top = input.layer.below;
  }

  handDown(): void {
    if (this.removed) handDown(this.removed);
  }

  /** The removed level's layer is gone. */
  finishRemoval(): void {
    this.handDown();
    this.removed = undefined;
  }

  /** Whether the read that last pulled is still waiting, and for a peer. */
  get waitsForPeer(): boolean {
    return this.#lastFlow === 'peer';
  }

  pull(): Flow {
    if (this.#interruption) throw this.#takeInterruption();
    const flow = pull(this.top, this.inputs, this.#scheduler);
    this.#lastFlow = flow;
    if (flow === 'more') return flow;
    this.cursor.release();
    return flow === 'base-end' && this.records ? this.#clearAfterRecord() : flow;
  }

  /** A pull for the layer above `level`, which receives by itself. */
  pullBelow(level: Level): Flow {
    if (this.#interruption) throw this.#takeInterruption();
    this.#scheduler.depth++;
    try {
      this.#lastFlow = level.queue.available > 0 ? 'more' : level.pull();
      return this.#lastFlow;
    } finally {
      this.#scheduler.depth--;
    }
  }

  /** Rejects the read that waits for a peer, if there is one. */
  interrupt(error: ChannelError): void {
    if (!this.waitsForPeer) return;
    this.#interruption = error;
    this.#scheduler.wakeSoon();
  }

  /** The read that pulled last is over. If it was still waiting, the layers are told so. */
  endWait(): void {
    if (isWait(this.#lastFlow)) for (const input of this.inputs) input.giveUp();
    this.#lastFlow = 'more';
    this.#interruption = undefined;
  }

  /** A reader has been told of the end, so the next read asks the base again. */
  passEnd(): void {
    if (this.#lastFlow === 'base-end') this.base.passEnd();
  }

  /** A file may yet grow, but what is left of a record must not run into the next. */
  truncated(problem: string): ChannelError {
    if (!this.records || this.top.queue.length === 0) this.passEnd();
    return new ChannelError('TRUNCATED', problem);
  }

  #takeInterruption(): ChannelError | undefined {
    const error = this.#interruption;
    this.endWait();
    return error;
  }

  #clearAfterRecord(): Flow {
    for (const input of this.inputs) {
      if (input.needsClear) input.clear();
      if (input.call.awaited) return 'busy';
    }
    return 'base-end';
  }
}
