import { messageOf } from '../helpers/errors.js';
import type { Stack } from './stack.js';
import type { LayerStage, Stage } from './stage.js';
import type { TraceEvent } from './types.js';

type Listener = (event: TraceEvent) => void;
type Details = Pick<TraceEvent, 'data' | 'message' | 'error' | 'direction'>;

/** Starts a trace, and returns the function that stops it. */
export function trace(stack: Stack, listener: Listener): () => void {
  stack.tracer ??= new Tracer(stack);
  return stack.tracer.add(listener);
}

/** Tells the listeners of a channel what happens in it. A channel that nobody watches has none. */
export class Tracer {
  readonly #stack: Stack;
  /** Each is wrapped, so that one function can be given twice. */
  readonly #listeners = new Set<{ listener: Listener }>();

  constructor(stack: Stack) {
    this.#stack = stack;
  }

  add(listener: Listener): () => void {
    const entry = { listener };
    this.#listeners.add(entry);
    return () => this.#remove(entry);
  }

  emit(type: TraceEvent['type'], stage: Stage, details?: Details): void {
    const { scheduler } = this.#stack;
    const { group } = stage as Partial<LayerStage>;
    // A composed layer is one layer, so only its top part speaks for it.
    if (group && type !== 'error' && type !== 'pop' && (stage as LayerStage).isInnerPart) return;
    const time = performance.timeOrigin + performance.now();
    const event: TraceEvent = { time, type, depth: depthOf(stage), name: (group ?? stage).name, ...details };
    // What a listener calls on the channel is queued, as from a layer's method.
    scheduler.depth++;
    for (const entry of this.#listeners) {
      try {
        entry.listener(event);
      } catch (error) {
        this.#remove(entry);
        process.emitWarning(`a trace was stopped, as its listener failed: ${messageOf(error)}`, {
          code: 'CHANSTACK_TRACE',
        });
      }
    }
    scheduler.depth--;
  }

  #remove(entry: { listener: Listener }): void {
    this.#listeners.delete(entry);
    if (this.#listeners.size === 0 && this.#stack.tracer === this) this.#stack.tracer = undefined;
  }
}

function depthOf(stage: Stage): number {
  let depth = 0;
  for (let each: Stage = stage; each.below; each = each.below)
    if (!(each as LayerStage).continuesGroup) depth++;
  return depth;
}
