import type { Framed } from './codec/codec.js';
import { BaseInput } from './input/base-input.js';
import { Position } from './input/position.js';
import { Reads } from './input/reads.js';
import { WayUp } from './input/way-up.js';
import { LayerList } from './layers/layer-list.js';
import { Life } from './order/life.js';
import { Scheduler } from './order/scheduler.js';
import { WayDown } from './output/way-down.js';
import { Writes } from './output/writes.js';
import type { Place } from './place.js';
import type { Driver } from './types.js';
import { Sink } from './writer.js';

/** The parts of one channel, wired together. Only the files of this folder see them all. */
export class Stack {
  readonly driver: Driver;
  /** What users see as the channel's base. */
  readonly base: unknown;
  readonly life: Life = new Life();
  readonly scheduler: Scheduler = new Scheduler(() => this.reads.serve());
  readonly layers: LayerList;
  readonly wayUp: WayUp;
  readonly reads: Reads;
  readonly position: Position;
  readonly sink: Sink;
  readonly wayDown: WayDown;
  readonly writes: Writes;
  /** Of the pushed layers, bottom first. */
  readonly places: Place[] = [];
  framed: Framed<{}, never> | undefined;

  constructor(driver: Driver, shownBase: unknown) {
    const { life, scheduler } = this;
    const mode = { readable: driver.read !== undefined, writable: driver.write !== undefined };
    const base = new BaseInput(driver, scheduler, () => this.#baseIsFree());
    const onOutput = (): void => this.#outputChanged();
    this.driver = driver;
    this.base = shownBase;
    this.layers = new LayerList(mode, life);
    this.wayUp = new WayUp(base, this.layers, scheduler, driver.endRecord !== undefined);
    this.reads = new Reads(this.wayUp, scheduler, life);
    this.position = new Position(driver, this.wayUp, scheduler);
    this.sink = new Sink(driver, onOutput);
    this.wayDown = new WayDown(this.sink, this.layers, scheduler, this.position, onOutput);
    this.writes = new Writes(
      this.wayDown,
      this.layers,
      scheduler,
      life,
      this.position.seekable ? this.reads : undefined,
    );
  }

  /** A seekable base has one position, so it is read only when its output is done. */
  #baseIsFree(): boolean {
    if (!this.position.seekable) return true;
    this.sink.pump();
    return this.wayDown.lane.idle && this.sink.idle;
  }

  #outputChanged(): void {
    if (this.position.seekable && this.reads.hasEarlier) this.scheduler.wakeSoon();
    this.scheduler.progress.notify();
  }
}
