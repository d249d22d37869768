// Taking layers off: for a pop, for a close, and after a push that has failed half-way.
import { isPromise } from '../helpers/waiting.js';
import type { Plan } from './barrier.js';
import type { FramingStage } from './codec/framing-stage.js';
import { deadError, MAX_BUFFERED, type Method, tooMuchToHold } from './contract.js';
import { ChannelError } from './errors.js';
import { Handshake } from './handshake.js';
import { barrier } from './outbound.js';
import { handDown, rewind } from './read-ahead.js';
import { NEXT_BYTE } from './read-requests.js';
import type { Stack } from './stack.js';
import type { LayerStage } from './stage.js';
import { TransformStage } from './transform-stage.js';
import { HIGH_WATER } from './writer.js';

type TopLayer = TransformStage | FramingStage<{}, never>;

/** Pops the top layer with all of its parts, and the dead layers that this uncovers. All go, though one fails. */
export async function pop(stack: Stack, signal: AbortSignal | undefined, exact: boolean): Promise<void> {
  const errors: unknown[] = [];
  let confidential: LayerStage | undefined;
  for (let stage = stack.topLayer; stage; ) {
    try {
      await (stage instanceof TransformStage
        ? popTransform(stage, signal, exact)
        : popFraming(stage, signal));
    } catch (error) {
      errors.push(error);
    }
    const next = stack.topLayer;
    if (next === stage) break;
    if (stage.layer.confidential) confidential = stage;
    stage = next?.dead || stage.continuesGroup ? next : undefined;
  }
  stack.scheduler.commit();
  if (confidential && (errors.length > 0 || signal?.aborted)) {
    const problem = `the pop of ${confidential.name} failed, so nothing more may be written`;
    stack.writeRefusal = new ChannelError('CLOSED', problem, { cause: errors[0] ?? signal?.reason });
  }
  if (errors.length > 0) throw errors[0];
}

/** Removes a layer for a close or an abort. It never waits for the peer's input. */
export async function closeLayer(stage: TopLayer): Promise<void> {
  stage.phase = 'leaving';
  if (!(stage instanceof TransformStage)) return removeFraming(stage);
  const death = stage.dead && stage.wrapError(deadError(), 'finalize');
  const failedBefore = stage.readFailure !== undefined;
  if (stage.inCall) await stage.abandonCall();
  if (startDrain(stage, 'close')) {
    // None of its output is wanted, but a generator does nothing until it is asked for some.
    await stage.finishCall(0);
    await stage.abandonCall();
  }
  const failure = failedBefore ? undefined : stage.readFailure;
  const lateErrors = await removeTransform(stage, 'close');
  if (death || failure || lateErrors.length > 0) throw death || (failure ? failure.error : lateErrors[0]);
}

/** Removes a part of a composed layer whose push has failed. It writes no trailer. */
export async function undoPush(stage: TopLayer): Promise<void> {
  await finalize(stage);
  unlink(stage);
  if (stage instanceof TransformStage) handDown(stage);
}

/** The last call of a layer's life. The layer goes whatever this does. */
export async function finalize(stage: LayerStage): Promise<void> {
  // Only after an abort can one of its methods still be running.
  while (stage.pending || stage.output !== 'idle') await stage.stack.scheduler.progress.wait();
  stage.phase = 'finalizing';
  try {
    const result = stage.layer.finalize && stage.call('finalize');
    if (isPromise(result)) await result;
  } catch {
    // The layer goes in any case.
  }
  stage.phase = 'gone';
}

async function popFraming(stage: FramingStage<{}, never>, signal: AbortSignal | undefined): Promise<void> {
  stage.phase = 'leaving';
  while (stage.pending) await stage.pending;
  // The reads that were waiting for a message end cleanly.
  stage.stack.scheduler.serveReads();
  const handshake = new Handshake(stage, signal);
  await removeFraming(stage);
  if (handshake.asked) handshake.flushSent();
  handshake.end();
}

async function removeFraming(stage: FramingStage<{}, never>): Promise<void> {
  const finalized = finalize(stage);
  // A framing in another thread gives back what it has borrowed in its `finalize`.
  if (stage.phase !== 'gone') await finalized;
  unlink(stage);
}

async function popTransform(
  stage: TransformStage,
  signal: AbortSignal | undefined,
  exact: boolean,
): Promise<void> {
  const { stack } = stage;
  if (hasEndToRead(stage)) await readOwnEnd(stage, signal);
  if (stage.phase !== 'pushed') return;
  stage.phase = 'leaving';
  if (!stack.outputIdle && !(await finishOutput(stack))) throw await refuse(stage, 'write');
  if (stage.inCall && !(await stage.finishCall(MAX_BUFFERED))) throw await refuse(stage, 'read');
  // Reads that were called before the pop get the layer's output, as far as it goes.
  stack.scheduler.serveReads();

  const handshake = new Handshake(stage, signal);
  const failedBefore = stage.readFailure !== undefined;
  const wasAtEnd = stage.input !== 'reading';
  if (startDrain(stage, 'pop') && stage.inCall && !(await stage.finishCall(MAX_BUFFERED))) {
    handshake.end();
    throw await refuse(stage, 'drain');
  }
  const errors = inputErrorsOf(stage, failedBefore);
  const isUsedUp = stage.buffer.length === 0;
  const isExact = stage.rewindable || (isUsedUp && (wasAtEnd || stage.hasEnded || handshake.asked));
  const endsStream = (isUsedUp && stage.hasEnded) || (isAtInnerEnd(stage) && (isUsedUp || stage.rewindable));
  errors.push(...(await removeTransform(stage, 'pop')));
  if (handshake.asked && errors.length === 0) handshake.flushSent();
  handshake.end();

  if (errors.length > 0) throw handshake.wasCutShort ? signal?.reason : errors[0];
  if (endsStream && stage.below.below) stage.below.innerEnd = stage.below.buffer.offset;
  if (!exact || isExact) return;
  const problem = 'it was not read to an end of its own, so what follows may have been decoded too';
  throw stage.wrapError(new ChannelError('UNSUPPORTED', problem), 'drain');
}

/** Whether nothing has been read since the pop of a layer above, whose stream had ended. */
function isAtInnerEnd(stage: TransformStage): boolean {
  return stage.innerEnd === stage.buffer.offset;
}

/** A stream inside this layer has just ended, as gzip does under `chunked`, and the layer's own end is sure to come. */
function hasEndToRead(stage: TransformStage): boolean {
  if (stage.oneToOne || !isAtInnerEnd(stage) || stage.readFailure) return false;
  for (let each = stage as TransformStage['below']; each.below; each = each.below)
    if (each.layer.endsItself) return true;
  return false;
}

/** If this fails, or more data comes instead, the pop goes on and reports it. */
async function readOwnEnd(stage: TransformStage, signal: AbortSignal | undefined): Promise<void> {
  const { scheduler, reader } = stage.stack;
  scheduler.state = 'exclusive';
  reader.endWait();
  try {
    await scheduler.readFrom(stage, NEXT_BYTE, signal);
  } catch (error) {
    if (error === stage.readFailure?.error) stage.committed = true;
  }
}

/** Runs all queued output through the layers, room or no room. False if there is too much of it. */
async function finishOutput(stack: Stack): Promise<boolean> {
  liftHighWater(stack);
  while (!stack.outputSettled) await stack.scheduler.progress.wait();
  stack.highWater = HIGH_WATER;
  return stack.outputIdle;
}

/** A pop does not wait for the peer to read. */
function liftHighWater(stack: Stack): void {
  stack.highWater = stack.writer.pendingBytes + MAX_BUFFERED;
  stack.scheduler.progress.notify();
}

/** The layer stays, with all of its output, unless the channel has been aborted meanwhile. */
async function refuse(stage: TransformStage, method: Method): Promise<unknown> {
  if (stage.stack.state === 'aborted') await closeLayer(stage);
  else stage.phase = 'pushed';
  return stage.wrapError(tooMuchToHold(), method);
}

function startDrain(stage: TransformStage, reason: 'pop' | 'close'): boolean {
  if (stage.readFailure || !stage.readable) return false;
  if (!stage.dead) return stage.drain(reason);
  stage.failRead(deadError());
  return false;
}

/** A pop repeats an earlier failure only if the input is damaged or lost. Otherwise that comes back raw. */
function inputErrorsOf(stage: TransformStage, failedBefore: boolean): unknown[] {
  if (!stage.readFailure) return [];
  const cause = stage.readFailure.error as ChannelError;
  if ((!failedBefore && !stage.dead) || stage.committed) return [cause];
  if (!stage.lostInput) return [];
  const loss = new ChannelError(cause.code, 'input that it took before it failed is lost', { cause });
  return [stage.wrapError(loss, cause.method as Method)];
}

/** Has a drained layer write its trailer, and finalizes it. Returns what went wrong. */
async function removeTransform(stage: TransformStage, reason: 'pop' | 'close'): Promise<unknown[]> {
  const { stack } = stage;
  const errors: unknown[] = [];
  // On a seekable base the input goes back first, since the layer's last output lands where reading stopped.
  if (stack.seekable) unlink(stage);
  if (stage.has('flush') && stage.writable && stage.owesEnd && !stage.writeFailure && !stage.dead) {
    const plan: Plan = { flush: 'end', flushes: (each) => each === stage, until: 'passed' };
    if (reason === 'pop') liftHighWater(stack);
    const { bytesWritten } = stage.below;
    await barrier(stage, plan).catch((error) => {
      // An earlier failure below matters only if this layer has lost output by it.
      if (stage.writeFailure || stage.below.bytesWritten > bytesWritten) errors.push(error);
    });
    stack.highWater = HIGH_WATER;
  }
  // What `flush('end')` has returned is a goodbye like any that is sent, and the peer may be waiting for it.
  stage.sentUnflushed ||= stage.has('flush');
  const finalized = finalize(stage);
  if (stage.phase !== 'gone') await finalized;
  if (!stack.seekable) unlink(stage);
  handDown(stage);
  stack.unlinked = undefined;
  return errors;
}

function unlink(stage: TopLayer): void {
  const { stack, below } = stage;
  if (stack.topLayer !== stage) return;
  if (!stage.continuesGroup) stack.tracer?.emit('pop', stage);
  if (stage instanceof TransformStage) {
    rewind(stage);
    stack.top = below;
    if (stage.phase !== 'gone') stack.unlinked = stage;
  }
  below.above = undefined;
  below.buffer.seen = 0;
}
