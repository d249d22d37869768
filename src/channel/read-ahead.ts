// Read-ahead is output of a stage that the reader has not reached. It lies in the stage's own buffer, or has already
// climbed into rewindable stages above. What any other stage has taken counts as used.
import { EMPTY } from '../helpers/bytes.js';
import { MAX_CHUNK, MAX_REWIND } from './input-history.js';
import type { ByteStage } from './stage.js';
import type { TransformStage } from './transform-stage.js';

/** What a stage has taken from below or made, and the next has not. */
export function unreadIn(stage: ByteStage): number {
  return stage.buffer.length + (stage.below ? stage.unprocessed : 0);
}

/** The stage's read-ahead without what was put back: for a rewindable stage, what its pop hands down raw. */
export function ownAhead(stage: TransformStage): number {
  return ahead(stage, 'ownFrom');
}

/** How much of a stage's output has been used since its push. What is put back with `unread` is not used. */
export function usedOutput(stage: TransformStage): number {
  const { buffer } = stage;
  return Math.max(0, buffer.offset + buffer.length - stage.origin - ahead(stage, 'exactFrom'));
}

/** Drops the part of a stage's history that can no longer come back to it. */
export function trimHistory(stage: TransformStage): void {
  const { stack, buffer } = stage;
  const { recent } = stage.history;
  const lent = stack.handshake || stack.readSection ? MAX_REWIND + MAX_CHUNK : 0;
  let needed =
    buffer.length + lent + (stack.framing?.borrowed ?? 0) + (stack.top.depth - stage.depth) * MAX_REWIND;
  if (!recent || recent.length <= needed) return;
  for (let above = transformAbove(stage); above; above = transformAbove(above)) needed += above.buffer.length;
  recent.keepLast(needed);
}

/** Undoes a rewindable stage's read-ahead. What was put back in front of it stays in its buffer. */
export function rewind(stage: TransformStage): void {
  const { below, buffer } = stage;
  const own = stage.rewindable ? ownAhead(stage) : 0;
  if (own === 0) return;
  const unread = buffer.takeAll();
  const asGiven = unread.length - own;
  stage.history.recent?.keepLast(own);
  const raw = stage.history.recent?.takeAll() ?? EMPTY;
  below.buffer.unshift(raw);
  // Whatever the raw bytes do not cover passed through unchanged.
  below.buffer.unshift(unread.subarray(asGiven, unread.length - raw.length));
  buffer.offset -= own;
  buffer.unshift(unread.subarray(0, asGiven));
}

/** Puts what `rewind` has left in front of the input below, as it is. */
export function handDown(stage: TransformStage): void {
  const { below, buffer } = stage;
  if (buffer.length === 0) return;
  if (!stage.rewindable || buffer.offset < stage.exactFrom) below.exactFrom = below.buffer.offset;
  const used = usedOutput(stage);
  below.unread(buffer.takeAll());
  // The layer may still ask how much was used.
  stage.origin = buffer.offset - used;
}

function ahead(stage: TransformStage, from: 'ownFrom' | 'exactFrom'): number {
  const { buffer } = stage;
  const above = transformAbove(stage);
  const climbed = above?.rewindable ? above.unprocessed + ahead(above, from) : 0;
  return Math.min(buffer.length + climbed, buffer.offset + buffer.length - stage[from]);
}

function transformAbove(stage: TransformStage): TransformStage | undefined {
  return stage === stage.stack.top ? undefined : (stage.above as TransformStage | undefined);
}
