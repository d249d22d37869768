// open     ──close()──▶ closing    New calls are refused, and those made before go on.
// closing  ──its turn─▶ closed     No call goes on. The layers finish, and the base is released.
// any      ──abort────▶ aborted    Queued output is given up too.
import type { FifoList } from '../helpers/fifo-list.js';
import type { Barrier } from './barrier.js';
import { BaseStage } from './base-stage.js';
import type { Closer } from './close.js';
import type { FramingStage } from './codec/framing-stage.js';
import { ChannelError } from './errors.js';
import type { Handshake } from './handshake.js';
import { Reader } from './reader.js';
import { Scheduler } from './scheduler.js';
import type { ParentLink, Section } from './section.js';
import type { ByteStage, Failure, LayerStage, Stage } from './stage.js';
import type { Tracer } from './trace.js';
import type { TransformStage } from './transform-stage.js';
import type { Driver } from './types.js';
import { HIGH_WATER, Writer } from './writer.js';

/** The state of one channel: its stages, and what they allow a caller to do. Most members are made only when needed. */
export class Stack {
  readonly driver: Driver;
  /** What users see as the channel's base. */
  readonly shownBase: unknown;
  /** Set if this is a section of another channel. */
  readonly parent: ParentLink | undefined;
  readonly seekable: boolean;
  /** Whether each end of the base's input ends a record. */
  readonly hasRecords: boolean;
  readonly base: BaseStage;
  /** The highest stage that hands up bytes. Only a framing can be above it. */
  top: ByteStage;
  /** A transform that has left the list, while its layer is still finishing. */
  unlinked: TransformStage | undefined;
  readonly scheduler: Scheduler = new Scheduler(this);
  readonly reader: Reader = new Reader(this);
  readonly writer: Writer = new Writer(this);
  handshake: Handshake | undefined;
  readSection: Section | undefined;
  writeSection: Section | undefined;
  tracer: Tracer | undefined;

  /** How many stages have output in progress, and how many of those wait for the writer to be below `highWater`. */
  busyStages = 0;
  waitingStages = 0;
  highWater: number = HIGH_WATER;
  /** Every barrier that somebody waits for, oldest first. */
  barriers: FifoList<Barrier> | undefined;
  /** Whether a stage may have a `writeFailure`. */
  hasWriteFailure = false;
  outputEnded = false;
  /** Why nothing more may be written, after the pop of a confidential layer has failed. */
  writeRefusal: ChannelError | undefined;

  state: 'open' | 'closing' | 'closed' | 'aborted' = 'open';
  closer: Closer | undefined;
  /** What calls are told, if the channel did not close in the ordinary way. */
  closeReason: ChannelError | undefined;
  /** An error that no caller was left to hear. The close reports it. */
  unreported: Failure | undefined;

  constructor(driver: Driver, shownBase: unknown, parent?: ParentLink) {
    this.driver = driver;
    this.shownBase = shownBase;
    this.parent = parent;
    this.seekable = driver.seek !== undefined;
    this.hasRecords = driver.endRecord !== undefined;
    this.top = this.base = new BaseStage(this);
  }

  get framing(): FramingStage<{}, never> | undefined {
    return this.top.above as FramingStage<{}, never> | undefined;
  }

  get topLayer(): TransformStage | FramingStage<{}, never> | undefined {
    return this.framing ?? (this.top.below && this.top);
  }

  get over(): boolean {
    return this.state === 'closed' || this.state === 'aborted';
  }

  get readable(): boolean {
    return !this.over && (this.top.above ?? this.top).readable;
  }

  get writable(): boolean {
    return !this.over && !this.outputEnded && !this.writeRefusal && (this.top.above ?? this.top).writable;
  }

  /** Whether the channel's own reads wait: for a framing's `clear`, a section that is closing, or output. */
  get readsMustWait(): boolean {
    return (
      this.top.above?.pending !== undefined || this.readSection?.closing === true || this.isMovingPosition
    );
  }

  /** A seekable base has one position, so nothing is read while output is on its way there. */
  get isMovingPosition(): boolean {
    // A layer may receive in its own `flush`.
    return this.seekable && this.busyStages > (this.handshake?.stage.output === 'busy' ? 1 : 0);
  }

  get hasClosingSection(): boolean {
    return this.readSection?.closing === true || this.writeSection?.closing === true;
  }

  /** Whether all output has left the layers, or never will. */
  get outputIdle(): boolean {
    return this.busyStages === 0 || this.state === 'aborted';
  }

  /** The same, or what is left waits for the peer to read. */
  get outputSettled(): boolean {
    return this.outputIdle || (this.waitingStages > 0 && this.writer.pendingBytes >= this.highWater);
  }

  /** Bottom first. */
  transforms(): TransformStage[] {
    const stages: TransformStage[] = [];
    for (let stage = this.top; stage.below; stage = stage.below) stages.push(stage);
    return stages.reverse();
  }

  /** Bottom first, with the framing. */
  layers(): LayerStage[] {
    return this.framing ? [...this.transforms(), this.framing] : this.transforms();
  }

  /** Text that meets no layer is counted only when it is encoded. */
  bytesWrittenTo(stage: Stage): number {
    return stage.bytesWritten + (stage === this.base ? this.writer.buffer.textBytes : 0);
  }

  /** Lets whatever waits for the output look again. */
  outputChanged(): void {
    const { scheduler } = this;
    if (this.seekable && (scheduler.reads.first || scheduler.innerReads?.first)) scheduler.runSoon();
    scheduler.progress.notify();
    this.closer?.noteProgress();
  }

  /** Whether `error` is a failure of the base, or the end of the channel, and so no fault of a layer. */
  isOwnFailure(error: unknown): boolean {
    const own = [this.base.readFailure?.error, this.writer.failure?.error, this.closeReason];
    return error !== undefined && own.includes(error);
  }

  keepForClose(error: unknown): void {
    if (error !== this.closeReason && error !== this.writer.failure?.error) this.unreported ??= { error };
  }

  /** `error`, or what a layer made of it, has reached a caller, so the close need not throw it. */
  markReported(error: unknown): void {
    const cause = error instanceof ChannelError ? error.cause : error;
    if (this.unreported?.error === error || this.unreported?.error === cause) this.unreported = undefined;
  }

  closedError(): ChannelError {
    return this.closeReason ?? new ChannelError('CLOSED', 'the channel is closed');
  }

  /** For a call that is being made. */
  checkOpen(): void {
    if (this.state !== 'open') throw this.closedError();
  }

  /** For a call that was accepted, and now has its turn. */
  checkNotOver(): void {
    if (this.over) throw this.closedError();
  }

  checkReadable(): void {
    if (this.readable && !this.readSection) return;
    this.checkNotOver();
    if (this.readSection) throw sectionIsOpen();
    throw new ChannelError('MODE', `the channel is not readable${this.#because('readable')}`);
  }

  checkWritable(): void {
    if (this.writable && !this.writeSection) return;
    this.checkNotOver();
    if (this.writeRefusal) throw this.writeRefusal;
    if (this.writeSection) throw sectionIsOpen();
    if (this.outputEnded) throw new ChannelError('MODE', "the channel's output has been ended");
    throw new ChannelError('MODE', `the channel is not writable${this.#because('writable')}`);
  }

  checkUnframed(): void {
    const { framing } = this;
    if (!framing) return;
    const { name } = framing.group ?? framing;
    throw new ChannelError('MODE', `the framing ${name} is on top; use its messages, or pop it`);
  }

  /** A framing in another thread holds input that it has not used, so the position is not known here. */
  checkNothingBorrowed(): void {
    const { framing } = this;
    if (!framing || !('borrowed' in framing.layer)) return;
    throw new ChannelError('MODE', `the framing ${framing.name} is reading in another thread; pop it first`);
  }

  /** For a push, pop or seek that has its turn. */
  checkChangeable(): void {
    this.checkNotOver();
    if (this.readSection || this.writeSection) throw sectionIsOpen();
  }

  #because(direction: 'readable' | 'writable'): string {
    if (!this.base[direction]) return '';
    const stage = this.layers().find((each) => !each[direction]);
    return `, as the layer ${stage?.name} has no ${direction === 'readable' ? 'read' : 'write'} method`;
  }
}

function sectionIsOpen(): ChannelError {
  return new ChannelError('MODE', 'a section of this channel is open; use it, or close it');
}
