// The calls that put out data: when they take effect, and what they refuse.
import { isBytes, toBuffer } from '../helpers/bytes.js';
import { DONE, ignore } from '../helpers/waiting.js';
import { END, END_RECORD, FLUSH, type Plan, SENT } from './barrier.js';
import { MAX_JOINED } from './buffer/write-buffer.js';
import { rejection } from './caller-stack.js';
import type { FramingStage } from './codec/framing-stage.js';
import { barrier, checkOutput, isClear, passData, whenRoom } from './outbound.js';
import { mustSyncPosition, syncPosition } from './position.js';
import type { Stack } from './stack.js';
import { costOf, nextTurn, spend } from './time-budget.js';
import type { Bytes } from './types.js';

type Encoder<Out> = FramingStage<{}, Out> | undefined;

/** A call that may have to wait for its turn. */
interface OutputCall {
  readonly name: 'write' | 'send' | 'flush' | 'end';
  readonly signal?: AbortSignal | undefined;
  readonly framing?: Encoder<never>;
  readonly data?: unknown;
  start(): Promise<void>;
}

/** Writes bytes, or a message if a framing is given. A call that is in its turn, as most are, makes no closure and no promise. */
export function write<Out>(stack: Stack, framing: Encoder<Out>, data: Out): Promise<void> {
  if (!mayWrite(stack)) return writeLater(stack, framing, data);
  try {
    return toCaller(stack, startWrite(stack, framing, data));
  } catch (error) {
    return toCaller(stack, Promise.reject(error));
  }
}

export function sendMessage<Out>(
  framing: FramingStage<{}, Out>,
  data: Out,
  signal: AbortSignal | undefined,
): Promise<void> {
  const { stack } = framing;
  function start(): Promise<void> {
    const plan = put(stack, framing, data);
    // A message that fills the stream has just ended it.
    if (plan === END) return barrier(stack.top, END, 'send', signal);
    // If this fails, so does the flush behind it.
    if (plan) barrier(stack.top, plan).catch(ignore);
    return flushAll(stack, 'send', signal);
  }
  return inTurn(stack, { name: 'send', signal, framing, data, start });
}

export function flush(stack: Stack, signal: AbortSignal | undefined): Promise<void> {
  function start(): Promise<void> {
    stack.checkWritable();
    return flushAll(stack, 'flush', signal);
  }
  return inTurn(stack, { name: 'flush', signal, start });
}

export function end(stack: Stack, signal: AbortSignal | undefined): Promise<void> {
  function start(): Promise<void> {
    if (stack.outputEnded && !stack.over) return barrier(stack.top, SENT, 'end', signal);
    stack.checkWritable();
    return barrier(stack.top, endOutput(stack), 'end', signal);
  }
  return inTurn(stack, { name: 'end', signal, start });
}

/** Flushes every layer, and waits until the base has handed everything on. */
export function flushAll(stack: Stack, call?: string, signal?: AbortSignal): Promise<void> {
  const { top, writer } = stack;
  checkOutput(top);
  if (top.below || stack.parent || stack.tracer || !isClear(stack)) return barrier(top, FLUSH, call, signal);
  // With no layer, and a peer that takes the data at once, there is nothing to wait for.
  writer.pump();
  writer.check();
  if (!writer.idle) return barrier(top, FLUSH, call, signal);
  return spend(1) ? nextTurn() : DONE;
}

function writeLater<Out>(stack: Stack, framing: Encoder<Out>, data: Out): Promise<void> {
  return inTurn(stack, { name: 'write', framing, data, start: () => startWrite(stack, framing, data) });
}

function checkAllowed(stack: Stack, framing: Encoder<never>): void {
  framing?.checkPushed();
  stack.checkWritable();
  if (!framing) stack.checkUnframed();
}

function startWrite<Out>(stack: Stack, framing: Encoder<Out>, data: Out): Promise<void> {
  const plan = put(stack, framing, data);
  return plan ? barrier(stack.top, plan, 'write') : whenRoom(stack.top, 0, 'write');
}

/** Starts data on its way down. Returns what must follow it, if it is a whole record. */
function put<Out>(stack: Stack, framing: Encoder<Out>, data: Out): Plan | undefined {
  const { top } = stack;
  checkAllowed(stack, framing);
  const bytes = framing ? framing.encode(data) : (data as Bytes);
  checkOutput(top);
  if (typeof bytes === 'string' && joinsText(stack, bytes)) stack.writer.writeText(bytes);
  else passData(top, toBuffer(bytes));
  spend(costOf(bytes.length));
  if (!framing?.endsRecord) return undefined;
  return stack.hasRecords ? END_RECORD : endOutput(stack);
}

/** A short string that meets no layer is left to be encoded with others, unless its size in bytes matters now. */
function joinsText(stack: Stack, text: string): boolean {
  if (stack.top.below || text.length === 0 || text.length > MAX_JOINED) return false;
  return stack.busyStages === 0 && stack.driver.joinsUpTo === undefined && !stack.tracer;
}

function endOutput(stack: Stack): Plan {
  stack.outputEnded = true;
  if (stack.framing) stack.framing.written = 'ended';
  return END;
}

/** A seekable base has one position, so there a write also waits for earlier reads and writes. */
function mayWrite(stack: Stack): boolean {
  const { scheduler } = stack;
  if (!scheduler.idle || stack.writeSection) return false;
  return !stack.seekable || (stack.busyStages === 0 && !scheduler.reads.first && !mustSyncPosition(stack));
}

function inTurn(stack: Stack, call: OutputCall): Promise<void> {
  if (call.signal?.aborted) return Promise.reject(call.signal.reason);
  if (stack.state !== 'open') return rejection(stack.closedError());
  try {
    return toCaller(stack, mayWrite(stack) ? call.start() : queue(stack, call));
  } catch (error) {
    return toCaller(stack, Promise.reject(error));
  }
}

/** The control ends when the output is on its way. The wait for room holds up no later call. */
function queue(stack: Stack, { name, signal, framing, data, start }: OutputCall): Promise<void> {
  const { scheduler, seekable } = stack;
  let started: Promise<void>;
  function begin(): void {
    started = start();
    // The caller hears of a failure below, but perhaps not within this tick.
    if (started !== DONE) started.catch(ignore);
  }
  async function beginWhenFree(): Promise<void> {
    while (stack.writeSection?.closing || (seekable && !stack.outputSettled)) await scheduler.progress.wait();
    if ((name === 'write' || name === 'send') && mustSyncPosition(stack)) {
      checkAllowed(stack, framing);
      await syncPosition(stack);
    }
    begin();
    while (seekable && !stack.outputSettled) await scheduler.progress.wait();
  }
  return scheduler
    .control({
      call: name,
      turn: seekable ? 'after-reads' : 'next',
      signal,
      bytes: isBytes(data) ? Buffer.byteLength(data) : 0,
      run: () => (seekable || stack.writeSection ? beginWhenFree() : begin()),
      // An abort stops only the wait, but a second flush in a row would do nothing.
      onAbort: (previous) => name !== 'flush' || previous?.call !== 'flush',
    })
    .then(() => started);
}

/** A failure of the base's output stays for later calls to report, so it is never an unhandled rejection. */
function toCaller(stack: Stack, call: Promise<void>): Promise<void> {
  if (call === DONE) return call;
  const result: Promise<void> = call.catch((error) => {
    stack.markReported(error);
    const isRepeated = stack.isOwnFailure(error) || stack.state === 'aborted';
    return rejection(error).finally(() => isRepeated && void result.catch(ignore));
  });
  return result;
}
