// The one position that reading and writing share on a seekable base.
import { broken, deadError } from './contract.js';
import { ChannelError } from './errors.js';
import { handDown, unreadIn } from './read-ahead.js';
import type { Stack } from './stack.js';
import type { ByteStage } from './stage.js';
import type { TransformStage } from './transform-stage.js';
import type { Origin } from './types.js';

/** The stage that answers a seek, and then all transforms above it. */
export type Span = readonly [ByteStage, ...TransformStage[]];

/** Whether the base may be ahead of the reader, so that output would land in the wrong place. */
export function mustSyncPosition(stack: Stack): boolean {
  if (!stack.seekable) return false;
  if (stack.base.touched || stack.unlinked?.buffer.length) return true;
  for (let stage: ByteStage | undefined = stack.top; stage; stage = stage.below)
    if (unreadIn(stage) > 0) return true;
  return false;
}

/** Moves the base back over the read-ahead, so that output lands at `tell()`. */
export function syncPosition(stack: Stack): Promise<void> {
  const { base } = stack;
  if (stack.unlinked) handDown(stack.unlinked);
  const span: Span = [base, ...stack.transforms()];
  return whileInputPaused(span, async () => {
    checkExact(span, 'write');
    const ahead = totalAhead(span);
    if (ahead > 0) {
      checkSeekable(span);
      await restart(span, await move(span, -ahead, 'current'));
    }
    base.ended = base.touched = false;
  });
}

/** Runs `task` when no reading method in the span is awaited, and starts none meanwhile. */
export function whileInputPaused<T>(span: Span, task: () => Promise<T>): Promise<T> {
  return span[0].stack.scheduler.whilePaused(async () => {
    for (const stage of span) while (stage.pending) await stage.pending;
    return task();
  });
}

/** How far the lowest stage is ahead of the reader. */
export function totalAhead(span: Span): number {
  return span.reduce((sum, stage) => sum + unreadIn(stage), 0);
}

/** Has the lowest stage seek, and returns its new position. */
export async function move([seeker]: Span, offset: number, origin: Origin): Promise<number> {
  const { stack } = seeker;
  if (!seeker.below && !stack.writer.idle) await stack.writer.sent();
  if (stack.state === 'aborted') throw stack.closedError();
  try {
    if (!seeker.below) stack.writer.check();
    const position = await (seeker.below
      ? seeker.call('seek', offset, origin)
      : stack.driver.seek?.(offset, origin));
    if (Number.isSafeInteger(position)) return position as number;
    throw broken(`seek returned ${String(position)}, not a position`);
  } catch (error) {
    throw seeker.below ? seeker.wrapError(error, 'seek') : error;
  }
}

/** Forgets all input after a move. A `clear` that fails is told to the caller, and reading goes on. */
export async function restart(span: Span, position: number): Promise<void> {
  const [, ...above] = span;
  for (const stage of span) if (stage.below && stage.inCall) await stage.abandonCall();
  for (const stage of span) stage.restart(position);
  const errors: unknown[] = [];
  for (const stage of above.toReversed()) {
    try {
      if (stage.forgetInput()) await stage.call('clear');
    } catch (error) {
      errors.push(stage.wrapError(error, 'clear'));
    }
  }
  if (errors.length > 0) throw errors[0];
}

export function checkSeekable(span: Span): void {
  for (const stage of span) {
    if (stage.below && stage.dead) throw stage.wrapError(deadError(), 'seek');
    if (stage.below && stage.layer.seekable === false)
      throw stage.wrapError(new ChannelError('UNSUPPORTED', 'cannot seek through this layer'), 'seek');
  }
}

/** Throws unless all read-ahead in the span stands for a whole number of the lowest stage's bytes. */
export function checkExact(span: Span, method: 'write' | 'seek'): void {
  let above = 0;
  for (const stage of span.toReversed()) {
    const changesLengths = stage !== span[0] && stage.below !== undefined && !stage.oneToOne;
    const holdsInput = changesLengths && ['reading', 'ending', 'failed'].includes(stage.input);
    const isAhead = changesLengths && stage.buffer.length + above > 0;
    if (holdsInput || isAhead || stage.buffer.offset - above < stage.exactFrom) {
      const advice = method === 'write' ? '; seek before writing' : '';
      const problem = `the position is not exact after reading through a layer that changes lengths${advice}`;
      const error = new ChannelError('UNSUPPORTED', problem);
      throw changesLengths ? stage.wrapError(error, method) : error;
    }
    above += unreadIn(stage);
  }
}
