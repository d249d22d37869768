import { kindOf } from '../helpers/bytes.js';
import { Framed } from './codec/codec.js';
import { MessageStream } from './codec/messages.js';
import { ChannelError } from './errors.js';
import { LayerInput } from './input/layer-input.js';
import { PushedLayer } from './layers/pushed-layer.js';
import { DONE, type Task } from './order/task.js';
import { Place } from './place.js';
import type { Stack } from './stack.js';
import type { Framing, Messages, Transform } from './types.js';

type Pushable = Transform | Framing<{}, never>;

/** Some paths recurse through the layers. */
const MAX_LAYERS = 1000;

export function checkPushable(target: Pushable): void {
  if (typeof (target as Partial<NodeJS.ReadableStream> | undefined)?.pipe === 'function') {
    throw new TypeError('a stream is not a layer; wrap it with fromTransformStreams from chanstack/streams');
  }
  if (typeof target === 'object' && target !== null) return;
  const hint = typeof target === 'function' ? '; call it to make one' : '';
  throw new TypeError(`push needs a transform or a framing, not ${kindOf(target)}${hint}`);
}

/** One call of `push`. */
export class Push {
  readonly #stack: Stack;
  readonly #target: Pushable;
  readonly #signal: AbortSignal | undefined;
  readonly #writesBefore: number;
  #place: Place | undefined;
  /** It was aborted with writes queued behind it, which were meant to go through the layer. */
  #strandsWrites = false;

  constructor(stack: Stack, target: Pushable, signal: AbortSignal | undefined) {
    checkPushable(target);
    this.#stack = stack;
    this.#target = target;
    this.#signal = signal;
    this.#writesBefore = stack.writes.queued;
  }

  noteAbort(): void {
    this.#strandsWrites = this.#stack.writes.queued > this.#writesBefore;
  }

  /** `breakOff` closes the channel, if a failure has left its stream in an unknown state. */
  *steps(breakOff: (cause: unknown) => void): Task<Transform | Messages<{}, never>> {
    try {
      // Calls that are made along with this one must queue behind it, aborted or not.
      if (this.#signal?.aborted) yield DONE;
      yield* this.#stack.wayDown.settle();
      this.#signal?.throwIfAborted();
      return yield* this.#add();
    } catch (error) {
      if (this.#place?.talked || this.#strandsWrites) breakOff(error);
      throw error;
    }
  }

  *#add(): Task<Transform | Messages<{}, never>> {
    const stack = this.#stack;
    const target = this.#target;
    const { layers, wayUp, scheduler } = stack;
    stack.life.checkNotOver();
    layers.checkUnframed();
    const layer = new PushedLayer(
      target,
      layers.top,
      { readable: layers.readable, writable: layers.writable },
      scheduler,
    );
    if (target.kind === 'framing') {
      const framed = new Framed(layer, wayUp, stack.reads, scheduler);
      yield* this.#initialize(layer, undefined);
      stack.framed = framed;
      layers.framing = layer;
      wayUp.top.queue.seen = 0;
      return new MessageStream(framed, stack.reads, stack.writes);
    }
    if (wayUp.inputs.length === MAX_LAYERS) {
      throw new ChannelError(
        'TOO_LARGE',
        `a channel can have at most ${MAX_LAYERS} transforms; is a pop missing?`,
      );
    }
    const input = new LayerInput(layer, wayUp.top, scheduler, wayUp.records);
    yield* this.#initialize(layer, input);
    wayUp.add(input);
    return target;
  }

  *#initialize(layer: PushedLayer, input: LayerInput | undefined): Task {
    const place = new Place(this.#stack, layer, input);
    this.#place = place;
    yield* place.whileReceiving(layer.initialize(this.#signal), this.#signal);
    this.#stack.places.push(place);
  }
}
