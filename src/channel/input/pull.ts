import { MAX_CHUNK } from '../input-history.js';
import type { Scheduler } from '../order/scheduler.js';
import { costOf } from '../time-budget.js';
import type { LayerInput } from './layer-input.js';
import { type Flow, isWait, type Level } from './level.js';

/**
 * Pulls on the top of a stack. Usually every layer is just waiting for a chunk, and then one chunk climbs
 * through them in a plain loop, without being queued on the way. 'more' may mean progress without output.
 */
export function pull(top: Level, inputs: readonly LayerInput[], scheduler: Scheduler): Flow {
  if (top.queue.widen()) return 'more';
  const count = inputs.length;
  let first = count;
  let source = top;
  while (first > 0 && (inputs[first - 1] as LayerInput).ready) {
    source = (inputs[--first] as LayerInput).below;
    if (source.queue.length > 0) break;
  }
  const { queue } = source;
  if (first === count || (first > 0 && queue.available === 0)) return top.pull();
  if (scheduler.mustWait()) return 'busy';
  const flow = queue.available > 0 ? 'more' : source.pull();
  if (isWait(flow)) return flow;
  if (scheduler.pauses > 0) return 'busy';
  // The end of input is for each layer in turn to deal with.
  if (flow !== 'more') return top.pull();

  let chunk: Buffer | undefined = queue.take(Math.min(queue.available, MAX_CHUNK));
  scheduler.work += costOf(chunk.length) * (count - first);
  for (let index = first; ; ) {
    const input = inputs[index] as LayerInput;
    chunk = input.read(chunk);
    if (chunk === undefined) return 'more';
    if (++index === count || scheduler.pauses > 0 || chunk.length > MAX_CHUNK || input.queue.length > 0) {
      input.queue.push(chunk);
      return 'more';
    }
    input.queue.offset += chunk.length;
  }
}
