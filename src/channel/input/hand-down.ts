// What becomes of the unread output of a layer that is being popped. Each step may be taken more than once.
import { EMPTY } from '../../helpers/bytes.js';
import { ownAhead, usedOutput } from '../read-ahead.js';
import type { LayerInput } from './layer-input.js';

/** Undoes a reversible layer's read-ahead. What was put back in front of it stays in the layer's queue. */
export function returnRaw(input: LayerInput): void {
  const { below, queue } = input;
  const own = input.reversible ? ownAhead(input) : 0;
  if (own === 0) return;
  const unread = queue.takeAll();
  const asGiven = unread.length - own;
  const raw = input.raw?.takeLast(own) ?? EMPTY;
  below.giveBack(raw);
  // Whatever the raw bytes do not cover passed through unchanged.
  below.giveBack(unread.subarray(asGiven, unread.length - raw.length));
  queue.offset -= own;
  queue.unshift(unread.subarray(0, asGiven));
}

/** Puts what `returnRaw` has left in front of the input below, as it is. */
export function handDown(input: LayerInput): void {
  const { below, queue } = input;
  if (queue.length === 0) return;
  if (!input.reversible || queue.offset < input.exactFrom) below.exactFrom = below.queue.offset;
  const used = usedOutput(input);
  below.putBack(queue.takeAll());
  // The layer may still ask how much was used.
  input.origin = queue.offset - used;
}
