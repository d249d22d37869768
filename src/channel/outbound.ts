// Output on its way down. A stage takes one item at a time, and queues what comes meanwhile, so arrival order is wire order.
// idle       Nothing is in progress.
// busy       A method is running or awaited. What the layer sends goes down at once, ahead of that method's output.
// streaming  Part of an iterable's output has gone down. A send would tear it, so sends are held until it is done.
// stepping   That iterable's own code is running, and may send. It is 'awaiting' while such a step is awaited.
import { Buffer } from 'node:buffer';
import { EMPTY, isBytes, toBuffer } from '../helpers/bytes.js';
import { FifoList } from '../helpers/fifo-list.js';
import { DONE, isPromise } from '../helpers/waiting.js';
import { Barrier, END, PASSED, type Plan, ROOM } from './barrier.js';
import type { BaseStage } from './base-stage.js';
import { type AnyIterator, checkLength, deadError, iteratorOf, notBytes } from './contract.js';
import { mustSyncPosition, syncPosition } from './position.js';
import type { Stack } from './stack.js';
import type { ByteStage, LayerStage } from './stage.js';
import { nextTurn, spend, UNITS_PER_LOOK } from './time-budget.js';
import type { TransformStage } from './transform-stage.js';
import type { Transform } from './types.js';

/** An iterable may take this many steps before it has to share the thread, so that a short one takes no tick. */
const FREE_STEPS = 4;
const NOT_CALLED = Symbol('not called');

export type Item = Buffer | Barrier;

export function pass(entry: ByteStage, item: Item): void {
  if (item instanceof Barrier) passBarrier(entry, item);
  else passData(entry, item);
}

/**
 * Gives `data` to a stage. While every method returns a Buffer, this is one plain loop.
 * It never throws: a failure stays in its stage, for the barrier behind the data to find.
 */
export function passData(entry: ByteStage, data: Buffer): void {
  const { scheduler, tracer } = entry.stack;
  let stage = entry;
  let chunk = data;
  let size = data.length;
  let result: unknown = NOT_CALLED;
  scheduler.depth++;
  try {
    for (
      ;
      stage.below !== undefined && stage.output === 'idle' && stage.writeFailure === undefined && size > 0;
      stage = stage.below
    ) {
      stage.bytesWritten += size;
      tracer?.emit('write', stage, { data: chunk });
      stage.output = 'busy';
      const output = callWrite(stage, chunk);
      if (stage.writes !== undefined || (output !== chunk && !isPlain(stage, output, size))) {
        result = output;
        break;
      }
      stage.output = 'idle';
      if (output === chunk) continue;
      chunk = (output ?? EMPTY) as Buffer;
      size = chunk.length;
      if (size === 0) return void scheduler.depth--;
    }
  } catch (error) {
    (stage as TransformStage).failWrite(error, 'write');
    result = null;
  }
  scheduler.depth--;
  if (result === NOT_CALLED) give(stage, chunk);
  else void work(stage as TransformStage, chunk, result);
}

/** Gives `chunk` to the base, or to a stage that cannot take it in the plain loop. */
function give(stage: ByteStage, chunk: Buffer): void {
  const { stack } = stage;
  stage.bytesWritten += chunk.length;
  if (chunk.length > 0) stack.tracer?.emit('write', stage, { data: chunk });
  if (stage.output !== 'idle') enqueue(stage, chunk);
  else if (stage.below) void work(stage, chunk);
  else if (mustSyncPosition(stack)) void workAtBase(stage, chunk);
  else toDriver(stack, chunk);
}

/** Sends a barrier down behind all output so far. */
export function barrier(entry: ByteStage, plan: Plan, call?: string, signal?: AbortSignal): Promise<void> {
  const barrier = new Barrier(entry.stack, plan, call, signal);
  passBarrier(entry, barrier);
  return barrier.promise;
}

/** Whether all output so far has passed the layers, and left room for more. */
export function isClear(stack: Stack): boolean {
  return (
    stack.busyStages === 0 && stack.scheduler.depth === 0 && !stack.hasWriteFailure && stack.writer.hasRoom
  );
}

/** What a write must wait for. */
export function whenRoom(entry: ByteStage, cost: number, call?: string): Promise<void> {
  const isOverdue = spend(cost);
  if (!isClear(entry.stack)) return barrier(entry, ROOM, call);
  return isOverdue ? nextTurn() : DONE;
}

/** Refuses output before any layer has seen it, if it could not reach the base. */
export function checkOutput(entry: ByteStage): void {
  const { stack } = entry;
  stack.writer.check();
  if (!stack.hasWriteFailure) return;
  for (let stage = entry; stage.below; stage = stage.below)
    if (stage.writeFailure) throw stage.writeFailure.error;
  if (entry === stack.top && !stack.unlinked) stack.hasWriteFailure = false;
}

/** Lets the sends go that an iterable has held up. */
export function releaseSends(stage: LayerStage): void {
  const held = stage.heldSends;
  stage.output = 'busy';
  stage.heldSends = undefined;
  if (held) for (const item of held) pass(stage.below, item);
}

/** Runs `task` while every stage only queues its output. All of them must be idle. */
export async function whileOutputHeld<T>(stack: Stack, task: () => Promise<T>): Promise<T> {
  const stages = [stack.base, ...stack.transforms()];
  for (const stage of stages) stage.output = 'busy';
  stack.busyStages++;
  try {
    return await task();
  } finally {
    stack.busyStages--;
    for (const stage of stages) {
      const first = dequeue(stage);
      void (stage.below ? work(stage, first) : workAtBase(stage, first));
    }
  }
}

function passBarrier(entry: ByteStage, barrier: Barrier): void {
  let stage = entry;
  for (; stage.output === 'idle'; stage = stage.below) {
    if (!stage.below) return void arrive(stage, barrier);
    if (stage.has('flush') && flushes(stage, barrier)) return void work(stage, barrier);
    enter(stage, barrier);
    leave(stage, barrier);
  }
  enqueue(stage, barrier);
}

/** Whether what `write` has made of `size` bytes can go on down as it is. */
function isPlain(stage: TransformStage, result: unknown, size: number): boolean {
  if (result instanceof Buffer) return !stage.oneToOne || result.length === size;
  return result === null && !stage.oneToOne;
}

/** An empty write reaches no method, but counts as a write. */
function noteEmptyWrite(stage: TransformStage, empty: Buffer): Buffer {
  if (stage.written === 'fresh') stage.written = 'flushed';
  return empty;
}

/** The caller raises the scheduler's depth. Going through `stage.call` would cost more than a small write. */
function callWrite(stage: TransformStage, chunk: Buffer): unknown {
  stage.written = 'unflushed';
  stage.checkAlive();
  return (stage.layer as Required<Transform>).write(chunk, stage.handle);
}

function writeQueued(stage: TransformStage, chunk: Buffer): unknown {
  return stage.writeFailure ? null : stage.run(() => callWrite(stage, chunk));
}

/** Works off `first`, for which the layer may have been called already, and then the queue. It awaits only what it must. */
async function work(
  stage: TransformStage,
  first: Item | undefined,
  called: unknown = NOT_CALLED,
): Promise<void> {
  const { stack, below } = stage;
  let result = called;
  beginWork(stage);
  for (let item = first; item; item = dequeue(stage), result = NOT_CALLED) {
    const size = item instanceof Barrier ? undefined : item.length;
    const method = size === undefined ? 'flush' : 'write';
    if (size === 0) {
      passData(below, noteEmptyWrite(stage, item as Buffer));
      continue;
    }
    stage.queuedBytes += size ?? 0;
    try {
      if (result === NOT_CALLED)
        result = item instanceof Barrier ? enter(stage, item) : writeQueued(stage, item);
      if (isPromise(result)) result = await result;
      const expected = stage.oneToOne && !stage.writeFailure ? size : undefined;
      const iterator = isBytes(result) ? undefined : iteratorOf(result, method);
      if (!iterator) emit(stage, result ?? '', expected, 0, true);
      for (let made = 0, steps = 1; iterator; steps++) {
        const next = nextStep(stage, iterator);
        const { done, value } = isPromise(next) ? await next : next;
        if (!done && !isBytes(value)) throw notBytes(method, value);
        made = emit(stage, done ? '' : value, expected, made, done === true);
        if (done) break;
        if (made > 0) stage.output = 'streaming';
        if (!isClearBelow(stage) && !(await waitForRoomBelow(stage))) {
          await stage.abandon(iterator);
          break;
        }
        if (spend(UNITS_PER_LOOK) && steps >= FREE_STEPS) await nextTurn();
      }
    } catch (error) {
      stage.failWrite(error, method);
    }
    stage.queuedBytes -= size ?? 0;
    releaseSends(stage);
    if (item instanceof Barrier) {
      leave(stage, item);
      passBarrier(below, item);
    }
  }
  endWork(stack, stage);
}

/** On a seekable base, output must land where the reader is. */
async function workAtBase(base: BaseStage, first: Item | undefined): Promise<void> {
  const { stack } = base;
  beginWork(base);
  for (let item = first; item; item = dequeue(base)) {
    if (item instanceof Barrier) arrive(base, item);
    else {
      if (mustSyncPosition(stack)) {
        // The data may come from a reading method, which must return first.
        await DONE;
        await syncPosition(stack).catch((error) => {
          base.writeFailure = { error };
        });
      }
      if (!base.writeFailure) toDriver(stack, item);
    }
  }
  endWork(stack, base);
}

function beginWork(stage: ByteStage): void {
  stage.output = 'busy';
  stage.stack.busyStages++;
}

function endWork(stack: Stack, stage: ByteStage): void {
  stage.output = 'idle';
  // A position that was not exact refuses only the output that was under way: a seek can mend it.
  if (--stack.busyStages === 0) stack.base.writeFailure = undefined;
  stack.outputChanged();
}

function enqueue(stage: ByteStage, item: Item): void {
  stage.writes ??= new FifoList();
  const link = stage.writes.push(item);
  if (item instanceof Barrier) item.link = link;
  else stage.queuedBytes += item.length;
}

function dequeue(stage: ByteStage): Item | undefined {
  const item = stage.writes?.shift();
  if (!item) stage.writes = undefined;
  if (item instanceof Buffer) stage.queuedBytes -= item.length;
  return item;
}

function toDriver({ driver, writer }: Stack, data: Buffer): void {
  if (data.length > 0) writer.write(data);
  else driver.writeEmpty?.();
}

/** Passes some of a method's output down, and returns how much it has made in all. */
function emit(
  stage: TransformStage,
  output: unknown,
  expected: number | undefined,
  before: number,
  last: boolean,
): number {
  const chunk = toBuffer(output as Uint8Array);
  checkLength(expected, before + chunk.length, last);
  if (chunk.length > 0) passData(stage.below, chunk);
  return before + chunk.length;
}

function nextStep(stage: TransformStage, iterator: AnyIterator): ReturnType<AnyIterator['next']> {
  if (stage.output !== 'busy') stage.output = 'stepping';
  const step = stage.run(() => iterator.next());
  if (stage.output === 'stepping') stage.output = 'awaiting';
  return step;
}

function isClearBelow({ stack, below }: TransformStage): boolean {
  for (let stage: ByteStage | undefined = below; stage; stage = stage.below)
    if (stage.output !== 'idle' || stage.writeFailure) return false;
  return stack.writer.pendingBytes < stack.highWater && !stack.writer.failure;
}

/** An iterable is pulled only as fast as its output goes. False if that has failed below. */
async function waitForRoomBelow({ stack, below }: TransformStage): Promise<boolean> {
  const { writer, scheduler } = stack;
  try {
    await barrier(below, PASSED);
  } catch {
    return false;
  }
  stack.waitingStages++;
  scheduler.progress.notify();
  while (writer.pendingBytes >= stack.highWater) await scheduler.progress.wait();
  stack.waitingStages--;
  return !writer.failure;
}

/** After a failure only the end of output goes on flushing, since the other layers still owe their trailers. */
function flushes(stage: TransformStage, { plan, failure }: Barrier): boolean {
  if (!plan.flush || stage.writeFailure || (failure && plan !== END)) return false;
  return plan.flushes?.(stage) ?? true;
}

/** A barrier reaches a stage. Returns what that puts out for it. */
function enter(stage: TransformStage, barrier: Barrier): unknown {
  if (!flushes(stage, barrier)) return null;
  traceFlush(stage, barrier.plan);
  if (stage.has('flush')) return stage.call('flush', barrier.plan.flush);
  if (stage.dead) stage.failWrite(deadError(), 'flush');
  return null;
}

function leave(stage: TransformStage, barrier: Barrier): void {
  const { plan } = barrier;
  if (plan === END) stage.written = 'ended';
  else if (flushes(stage, barrier) && plan.flush !== 'flush') stage.written = 'finished';
  else if (flushes(stage, barrier) && stage.written === 'unflushed') stage.written = 'flushed';
  barrier.failure ??= stage.writeFailure;
}

function arrive(base: BaseStage, barrier: Barrier): void {
  if (barrier.plan.atBase) traceFlush(base, barrier.plan);
  barrier.failure ??= base.writeFailure;
  barrier.arrive();
}

function traceFlush(stage: ByteStage, { flush }: Plan): void {
  if (flush === 'end') stage.stack.tracer?.emit('end', stage, { direction: 'write' });
  else if (flush) stage.stack.tracer?.emit('flush', stage);
}
