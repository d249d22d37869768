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

/** The framing whose message is written, or undefined for bytes. */
type Encoder<Out> = FramingStage<{}, Out> | undefined;

/** A call that may have to wait for its turn. */
interface OutputCall<T> {
  readonly name: 'write' | 'send' | 'flush' | 'end';
  readonly signal?: AbortSignal | undefined;
  readonly data?: unknown;
  /** Throws if the call is refused, which then has no effect. Returns the bytes that it writes, if any. */
  prepare(): T;
  start(bytes: T): Promise<void>;
}

/** A write that is in its turn, as most are, makes no closure and no promise. */
export function write<Out>(stack: Stack, framing: Encoder<Out>, data: Out): Promise<void> {
  if (!mayWrite(stack)) return writeLater(stack, framing, data);
  try {
    return toCaller(stack, startWrite(stack, framing, encode(stack, framing, data)));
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
  function start(bytes: Bytes): Promise<void> {
    const plan = put(stack, framing, bytes, true);
    spend(costOf(bytes.length));
    // A message that fills the stream has just ended it.
    if (plan === END) return barrier(stack.top, END, 'send', signal);
    // If this fails, so does the flush behind it.
    if (plan) barrier(stack.top, plan).catch(ignore);
    return flushAll(stack, 'send', signal);
  }
  return inTurn(stack, { name: 'send', signal, data, prepare: () => encode(stack, framing, data), start });
}

export function flush(stack: Stack, signal: AbortSignal | undefined): Promise<void> {
  const start = (): Promise<void> => flushAll(stack, 'flush', signal);
  return inTurn(stack, { name: 'flush', signal, prepare: () => stack.checkWritable(), start });
}

export function end(stack: Stack, signal: AbortSignal | undefined): Promise<void> {
  const prepare = (): void => (stack.outputEnded ? stack.checkNotOver() : stack.checkWritable());
  const start = (): Promise<void> =>
    barrier(stack.top, stack.outputEnded ? SENT : endOutput(stack), 'end', signal);
  return inTurn(stack, { name: 'end', signal, prepare, start });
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
  const start = (bytes: Bytes): Promise<void> => startWrite(stack, framing, bytes);
  return inTurn(stack, { name: 'write', data, prepare: () => encode(stack, framing, data), start });
}

function encode<Out>(stack: Stack, framing: Encoder<Out>, data: Out): Bytes {
  framing?.checkPushed();
  stack.checkWritable();
  if (framing) return framing.encode(data);
  stack.checkUnframed();
  return data as Bytes;
}

function startWrite(stack: Stack, framing: Encoder<never>, bytes: Bytes): Promise<void> {
  const plan = put(stack, framing, bytes, false);
  return plan ? barrier(stack.top, plan, 'write') : whenRoom(stack.top, costOf(bytes.length), 'write');
}

/** Starts bytes on their way down. Returns what must follow them, if they are a whole record. */
function put(stack: Stack, framing: Encoder<never>, bytes: Bytes, isFlushed: boolean): Plan | undefined {
  const { top } = stack;
  checkOutput(top);
  if (typeof bytes === 'string' && joinsText(stack, bytes)) stack.writer.writeText(bytes, isFlushed);
  else passData(top, toBuffer(bytes));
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

function inTurn<T>(stack: Stack, call: OutputCall<T>): Promise<void> {
  if (call.signal?.aborted) return Promise.reject(call.signal.reason);
  if (stack.state !== 'open') return rejection(stack.closedError());
  try {
    return toCaller(stack, mayWrite(stack) ? call.start(call.prepare()) : queue(stack, call));
  } catch (error) {
    return toCaller(stack, Promise.reject(error));
  }
}

/** The control ends when the output is on its way. The wait for room holds up no later call. */
function queue<T>(stack: Stack, { name, signal, data, prepare, start }: OutputCall<T>): Promise<void> {
  const { scheduler, seekable } = stack;
  let started: Promise<void>;
  function begin(bytes: T): void {
    started = start(bytes);
    // The caller hears of a failure below, but perhaps not within this tick.
    if (started !== DONE) started.catch(ignore);
  }
  async function beginWhenFree(): Promise<void> {
    while (stack.writeSection?.closing || (seekable && !stack.outputSettled)) await scheduler.progress.wait();
    const bytes = prepare();
    if (isBytes(bytes) && mustSyncPosition(stack)) await syncPosition(stack);
    begin(bytes);
  }
  return scheduler
    .control({
      call: name,
      turn: seekable ? 'after-reads' : 'next',
      signal,
      bytes: isBytes(data) ? Buffer.byteLength(data) : 0,
      run: () => (seekable || stack.writeSection ? beginWhenFree() : begin(prepare())),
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
