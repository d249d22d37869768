// Seek and tell, and the one position that reading and writing share on a seekable base.

import { broken, deadError } from '../contract.js';
import { beforeStart, ChannelError } from '../errors.js';
import type { PushedLayer } from '../layers/pushed-layer.js';
import type { Lane } from '../order/lane.js';
import type { Scheduler } from '../order/scheduler.js';
import { eachInTurn, settled, type Task } from '../order/task.js';
import { firstInexact, totalAhead } from '../read-ahead.js';
import type { Driver, Origin } from '../types.js';
import { LayerInput } from './layer-input.js';
import type { Level } from './level.js';
import type { WayUp } from './way-up.js';

/** What a move needs of the way down. */
export interface OutputForSeek {
  readonly lane: Lane;
  /** Waits until all output has left the layers. */
  idle(): Task;
  /** Waits until the base has handed on what it was given. */
  handedOn(): Task;
  /** Tells the layers above `seeker` of the seek. */
  flushForSeek(seeker: PushedLayer | undefined): Task;
}

/** The part of the stack that a seek concerns. */
interface Span {
  /** The layer that answers seeks, if the base does not. */
  readonly seeker: LayerInput | undefined;
  /** The layers above whichever answers. */
  readonly above: readonly LayerInput[];
  /** Whichever answers, and those layers. */
  readonly levels: readonly Level[];
}

export class Position {
  readonly seekable: boolean;
  readonly #driver: Driver;
  readonly #wayUp: WayUp;
  readonly #scheduler: Scheduler;

  constructor(driver: Driver, wayUp: WayUp, scheduler: Scheduler) {
    this.seekable = driver.seek !== undefined;
    this.#driver = driver;
    this.#wayUp = wayUp;
    this.#scheduler = scheduler;
  }

  /** Whether the base may be ahead of the reader, so that output would land in the wrong place. */
  get mustAlign(): boolean {
    if (!this.seekable) return false;
    const { base, inputs, removed } = this.#wayUp;
    return base.touched || base.queue.length > 0 || inputs.some(hasUnread) || Boolean(removed?.queue.length);
  }

  *tell(output: OutputForSeek): Task<number> {
    const span = this.#spanOfSeek();
    yield* this.#earlierOutput(span, output);
    return yield* this.#alone(span, output, this.#tell(span, output));
  }

  *seek(output: OutputForSeek, offset: number, origin: Origin): Task<number> {
    const span = this.#spanOfSeek();
    for (const input of layersOf(span)) checkSeekable(input);
    if (origin === 'start' && offset < 0) throw beforeStart(offset);
    yield* this.#earlierOutput(span, output);
    return yield* this.#alone(span, output, this.#seek(span, output, offset, origin));
  }

  /** Moves the base back over the read-ahead, so that output lands at `tell()`. */
  *align(output: OutputForSeek): Task {
    if (!this.mustAlign) return;
    this.#wayUp.handDown();
    const span = this.#spanAbove(-1);
    yield* this.#withInputPaused(span, this.#align(span, output));
  }

  *#tell(span: Span, output: OutputForSeek): Task<number> {
    return Math.max(0, (yield* this.#move(span, output, 0, 'current')) - totalAhead(span.levels));
  }

  *#seek(span: Span, output: OutputForSeek, offset: number, origin: Origin): Task<number> {
    yield* output.flushForSeek(span.seeker?.layer);
    const distance = origin === 'current' ? offset - totalAhead(span.levels) : offset;
    const position = yield* this.#move(span, output, distance, origin);
    yield* restart(span, position);
    return position;
  }

  *#align(span: Span, output: OutputForSeek): Task {
    checkExact(span);
    const ahead = totalAhead(span.levels);
    if (ahead > 0) {
      for (const input of span.above) checkSeekable(input);
      yield* restart(span, yield* this.#move(span, output, -ahead, 'current'));
    }
    this.#wayUp.base.passEnd();
    this.#wayUp.base.touched = false;
  }

  #spanOfSeek(): Span {
    const index = this.#wayUp.inputs.findLastIndex(({ layer }) => layer.has('seek'));
    if (index < 0 && !this.seekable)
      throw new ChannelError('UNSUPPORTED', 'the base of this channel cannot seek');
    return this.#spanAbove(index);
  }

  #spanAbove(index: number): Span {
    const { inputs, base } = this.#wayUp;
    const seeker = inputs[index];
    const above = inputs.slice(index + 1);
    return { seeker, above, levels: [seeker ?? base, ...above] };
  }

  /** On a live connection, output that waits for room need not hold up a layer's own seek. */
  *#earlierOutput(span: Span, output: OutputForSeek): Task {
    if (this.seekable || span.above.some(({ layer }) => layer.has('flush'))) yield* output.idle();
  }

  /** What a layer sends meanwhile must not move the base too. */
  #alone<T>(span: Span, output: OutputForSeek, work: Task<T>): Task<T> {
    const paused = this.#withInputPaused(span, work);
    return this.seekable ? output.lane.heldFor(paused) : paused;
  }

  /** Runs `work` when no reading method in the span is running, and starts none meanwhile. */
  *#withInputPaused<T>(span: Span, work: Task<T>): Task<T> {
    this.#scheduler.pauses++;
    try {
      for (const level of span.levels) yield* level.idle();
      return yield* work;
    } finally {
      this.#scheduler.resume();
    }
  }

  *#move({ seeker }: Span, output: OutputForSeek, offset: number, origin: Origin): Task<number> {
    if (!seeker) {
      yield* output.handedOn();
      return checkPosition(yield* settled(this.#driver.seek?.(offset, origin)));
    }
    try {
      return checkPosition(yield* settled(seeker.layer.call('seek', offset, origin)));
    } catch (error) {
      throw seeker.layer.blame(error, 'seek');
    }
  }
}

function hasUnread(level: Level): boolean {
  return level.queue.length + level.inHand > 0;
}

function layersOf({ seeker, above }: Span): readonly LayerInput[] {
  return seeker ? [seeker, ...above] : above;
}

function* restart(span: Span, position: number): Task {
  for (const input of layersOf(span)) yield* input.abandon();
  for (const level of span.levels) level.restart(position);
  yield* eachInTurn(span.above.toReversed().map((input) => input.clearForSeek()));
}

function checkPosition(position: unknown): number {
  if (Number.isSafeInteger(position)) return position as number;
  throw broken(`seek returned ${String(position)}, not a position`);
}

function checkSeekable({ layer }: LayerInput): void {
  if (layer.dead) throw layer.blame(deadError(), 'seek');
  if (layer.target.seekable !== false) return;
  throw layer.blame(new ChannelError('UNSUPPORTED', 'cannot seek through this layer'), 'seek');
}

function checkExact({ levels }: Span): void {
  const changesLengths = (level: Level): level is LayerInput =>
    level instanceof LayerInput && !level.layer.oneToOne;
  const level = firstInexact(levels, (each, ahead) => changesLengths(each) && (each.holdsInput || ahead > 0));
  if (!level) return;
  const error = new ChannelError(
    'UNSUPPORTED',
    'the position is not exact after reading through a layer that changes lengths; seek before writing',
  );
  throw changesLengths(level) ? level.layer.blame(error, 'write') : error;
}
