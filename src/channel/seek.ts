// `seek` and `tell`, and skipping by a seek.
import { isBytes } from '../helpers/bytes.js';
import { hasCode } from '../helpers/errors.js';
import { iteratorOf } from './contract.js';
import { beforeStart, ChannelError } from './errors.js';
import { whileOutputHeld } from './outbound.js';
import {
  checkExact,
  checkSeekable,
  move,
  restart,
  type Span,
  totalAhead,
  whileInputPaused,
} from './position.js';
import { MAX_UNDOABLE_SKIP } from './read-requests.js';
import type { Stack } from './stack.js';
import type { TransformStage } from './transform-stage.js';
import type { Origin } from './types.js';

export async function seek(stack: Stack, offset: number, origin: Origin): Promise<number> {
  stack.checkChangeable();
  const span = spanOfSeek(stack);
  const [, ...above] = span;
  checkSeekable(span);
  if (origin === 'start' && offset < 0) throw beforeStart(offset);
  const reached = await alone(span, async () => {
    for (const stage of above.toReversed()) await flushForSeek(stage);
    const position = await move(span, origin === 'current' ? offset - totalAhead(span) : offset, origin);
    await restart(span, position);
    return position;
  });
  await stack.framing?.clearForSeek();
  return reached;
}

export async function tell(stack: Stack, exact: boolean): Promise<number> {
  stack.checkChangeable();
  const span = spanOfSeek(stack);
  return alone(span, async () => {
    if (exact) checkExact(span, 'seek');
    return Math.max(0, (await move(span, 0, 'current')) - totalAhead(span));
  });
}

/** Passes over up to `count` bytes without reading them, if no layer has to see them. Returns how many that was. */
export async function skipBySeeking(stack: Stack, count: number): Promise<number> {
  const { base, parent } = stack;
  const isWorthIt = count - base.buffer.length > MAX_UNDOABLE_SKIP && (stack.seekable || parent);
  if (!isWorthIt || base.above || !stack.readable) return 0;
  return alone([base], async () => {
    if (base.ended || base.readFailure) return 0;
    const { length, offset } = base.buffer;
    const distance = await (parent
      ? parent.skipBySeeking(count - length)
      : moveAhead([base], count - length));
    if (distance === 0) return 0;
    base.restart(offset + length + distance);
    return length + distance;
  });
}

/** It stops at the end of the file, and leaves it to a read to find that the rest is missing. */
async function moveAhead(span: Span, most: number): Promise<number> {
  let start: number;
  let end: number;
  try {
    start = await move(span, 0, 'current');
    end = await move(span, 0, 'end');
  } catch {
    // It cannot tell its size, but it can still be read.
    return 0;
  }
  const distance = end - start > MAX_UNDOABLE_SKIP ? Math.min(most, end - start) : 0;
  await move(span, start + distance, 'start');
  return distance;
}

function spanOfSeek(stack: Stack): Span {
  stack.checkNothingBorrowed();
  const stages = stack.transforms();
  const index = stages.findLastIndex((stage) => stage.has('seek'));
  if (index < 0 && !stack.seekable)
    throw new ChannelError('UNSUPPORTED', 'the base of this channel cannot seek');
  return [stages[index] ?? stack.base, ...stages.slice(index + 1)];
}

/** Runs `task` when earlier output is out of its way, while nothing else can move the position. */
async function alone<T>(span: Span, task: () => Promise<T>): Promise<T> {
  const [{ stack }, ...above] = span;
  // On a live connection, output that waits for room need not hold up a layer's own seek.
  if (stack.seekable || above.some((stage) => stage.has('flush')))
    while (!stack.outputIdle) await stack.scheduler.progress.wait();
  stack.checkNotOver();
  const paused = (): Promise<T> => whileInputPaused(span, task);
  return stack.seekable ? whileOutputHeld(stack, paused) : paused();
}

/** Tells a layer of a seek, and discards its output. */
async function flushForSeek(stage: TransformStage): Promise<void> {
  if (stage.writeFailure) throw stage.writeFailure.error;
  if (!stage.writable || !stage.has('flush') || stage.stack.outputEnded) return;
  try {
    const output = await stage.call('flush', 'seek');
    const iterator = isBytes(output) ? undefined : iteratorOf(output, 'flush');
    while (iterator && !(await stage.run(() => iterator.next())).done);
  } catch (error) {
    // A refusal is no fault.
    throw hasCode(error, 'UNSUPPORTED') ? stage.wrapError(error, 'flush') : stage.failWrite(error, 'flush');
  }
}
