// Snapshots of a running stack, and how `console.log` shows one.
import type { Barrier } from './barrier.js';
import type { Read } from './scheduler.js';
import type { Stack } from './stack.js';
import type { ByteStage, LayerStage, Stage } from './stage.js';
import type { Snapshot, StageSnapshot } from './types.js';

type Waiting = Snapshot['waiting'][number];
type Reason = Omit<Waiting, 'call'>;

const MAX_PRINTED_CALLS = 8;

/** The names that a user sees: one for all parts of a composed layer. */
export function layerNamesOf(stack: Stack): string[] {
  return stack.layers().flatMap((stage) => (stage.continuesGroup ? [] : (stage.group ?? stage).name));
}

export function queuedBytesOf(stack: Stack): number {
  let bytes = stack.writer.pendingBytes;
  for (let stage: ByteStage | undefined = stack.top; stage; stage = stage.below) bytes += stage.queuedBytes;
  for (const { control } of stack.scheduler.controls) bytes += control.bytes ?? 0;
  return bytes;
}

export function snapshotOf(stack: Stack): Snapshot {
  const { base, writer } = stack;
  const rows = [rowOf(base, writer.failure?.error)];
  for (const stage of stack.layers()) {
    const row = rowOf(stage, stage.continuesGroup ? rows.at(-1)?.error : undefined);
    row.name = (stage.group ?? stage).name;
    row.unflushed = stage.mayHoldOutput;
    if (stage.continuesGroup) row.unflushed = (rows.pop() as StageSnapshot).unflushed || row.unflushed;
    // A framing has no buffer of its own, and takes only whole messages.
    if (stage === stack.framing) row.buffered = 0;
    rows.push(row);
  }
  const isClosing = stack.state !== 'open' && !stack.closer?.isDone;
  const state = isClosing ? 'closing' : stack.state === 'open' ? 'open' : 'closed';
  return { state, queuedBytes: queuedBytesOf(stack), stack: rows, waiting: waitingCallsOf(stack) };
}

/** A small table, with the top layer first and no payload. */
export function formatSnapshot({ state, queuedBytes, stack, waiting }: Snapshot): string {
  const rows = stack.toReversed().map(({ name, bytesRead, bytesWritten, buffered, unflushed, error }) => {
    const notes = [unflushed && 'unflushed', error !== undefined && `failed: ${codeOf(error)}`];
    return [name, `${bytesRead}`, `${buffered}`, `${bytesWritten}`, notes.filter(Boolean).join(', ')];
  });
  const table = [['', 'read', 'buffered', 'written', ''], ...rows];
  const widths = [0, 1, 2, 3].map((column) => Math.max(...table.map((row) => row[column]?.length ?? 0)));
  const pad = (cell: string, column: number): string =>
    column === 0 ? cell.padEnd(widths[0] ?? 0) : cell.padStart(widths[column] ?? 0);
  const lines = table.map((row) => row.map(pad).join('  ').trimEnd());
  for (const each of waiting.slice(0, MAX_PRINTED_CALLS))
    lines.push(`${each.call} waits for ${explain(each)}`);
  if (waiting.length > MAX_PRINTED_CALLS)
    lines.push(`and ${waiting.length - MAX_PRINTED_CALLS} more calls wait`);
  return [`Channel (${state}, ${queuedBytes} bytes queued)`, ...lines].join('\n  ');
}

/** An error's message may quote the payload. */
function codeOf(error: unknown): string {
  const { code, name } = Object(error);
  return String(code ?? name ?? typeof error);
}

function explain({ for: reason, layer }: Waiting): string {
  if (reason === 'layer') return `a method of ${layer}, which has not settled`;
  if (reason === 'input') return layer ? `input, which ${layer} has asked for` : 'input';
  return reason === 'room' ? 'room: the peer has not read what is queued' : 'its turn';
}

function rowOf(stage: Stage, otherError: unknown): StageSnapshot {
  const { name, bytesRead, buffer, stack } = stage;
  const bytesWritten = stage === stack.framing ? stack.framing.bytesEncoded : stack.bytesWrittenTo(stage);
  const error = otherError ?? (stage.readFailure ?? stage.writeFailure)?.error;
  const row = { name, bytesRead, bytesWritten, buffered: buffer.length, unflushed: false };
  return error === undefined ? row : { ...row, error };
}

function waitingCallsOf(stack: Stack): Waiting[] {
  const { reads, controls, state } = stack.scheduler;
  const calls: [number, Waiting][] = [];
  for (const read of reads)
    calls.push([read.sequence, { call: read.request.call, ...reasonOfRead(stack, read) }]);
  for (const queued of controls) {
    const reason: Reason =
      state !== 'idle' && queued === controls.first ? reasonOfControl(stack) : { for: 'turn' };
    if (queued.reject) calls.push([queued.sequence, { call: queued.control.call, ...reason }]);
  }
  for (const barrier of stack.barriers ?? [])
    if (barrier.call)
      calls.push([barrier.sequence, { call: barrier.call, ...reasonOfOutput(stack, barrier) }]);
  return calls.sort(([first], [second]) => first - second).map(([, call]) => call);
}

function reasonOfRead(stack: Stack, read: Read): Reason {
  const { scheduler } = stack;
  if (read !== scheduler.reads.first || !scheduler.isDue(read) || stack.readSection) return { for: 'turn' };
  const awaited = stack.layers().findLast((stage) => stage.pending);
  return awaited ? waitsOn(awaited) : { for: 'input' };
}

function reasonOfControl(stack: Stack): Reason {
  const { handshake, scheduler } = stack;
  const awaited = stack.layers().findLast((stage) => stage.pending && stage !== handshake?.stage);
  if (awaited) return waitsOn(awaited);
  if (scheduler.innerReads?.first)
    return handshake ? { ...waitsOn(handshake.stage), for: 'input' } : { for: 'input' };
  if (!stack.outputIdle) return reasonOfOutput(stack);
  const leaving =
    handshake?.stage ?? stack.unlinked ?? stack.layers().find((stage) => stage.phase !== 'pushed');
  if (leaving) return waitsOn(leaving);
  return {
    for: !stack.writer.idle ? 'room' : stack.parent && stack.over && stack.base.readable ? 'input' : 'turn',
  };
}

function reasonOfOutput(stack: Stack, barrier?: Barrier): Reason {
  const busy = stack.transforms().find((stage) => stage.output !== 'idle') ?? stack.unlinked;
  // A layer's method may itself be waiting for room.
  return barrier?.hasArrived || !busy || !stack.writer.hasRoom ? { for: 'room' } : waitsOn(busy);
}

function waitsOn(stage: LayerStage): Reason {
  return { for: 'layer', layer: (stage.group ?? stage).name };
}
