import type { Framed } from './codec/codec.js';
import { deadError, MAX_GATHERED, tooMuchToGather } from './contract.js';
import { ChannelError } from './errors.js';
import type { LayerInput } from './input/layer-input.js';
import type { PushedLayer } from './layers/pushed-layer.js';
import { eachInTurn, settled, type Task } from './order/task.js';
import type { Place } from './place.js';
import type { Stack } from './stack.js';

/** Pops the top layer, and the dead ones that this uncovers. */
export function pop(stack: Stack, signal: AbortSignal | undefined): Task {
  return eachInTurn(popSteps(stack, signal));
}

/** Removes every layer for a close. The output lane must be idle, and what each sends as it goes is waited for. */
export function* closeSteps(stack: Stack): Generator<Task> {
  if (stack.framed) {
    stack.places.pop();
    yield removeFraming(stack, stack.framed);
    yield stack.wayDown.idle();
  }
  while (stack.layers.top) {
    const place = stack.places.pop() as Place;
    stack.layers.top.stage = 'leaving';
    yield complainIfDead(stack.layers.top);
    yield (stack.wayUp.top as LayerInput).abandon();
    yield removeTransform(stack, place, 'close');
    yield stack.wayDown.idle();
  }
}

function* popSteps(stack: Stack, signal: AbortSignal | undefined): Generator<Task> {
  const { framed, layers } = stack;
  let last = layers.framing ?? layers.top;
  yield framed ? popFraming(stack, framed, signal) : popTransform(stack, signal);
  while (layers.top?.dead && layers.top !== last) {
    last = layers.top;
    yield popTransform(stack, signal);
  }
}

function* popFraming(stack: Stack, framed: Framed<{}, never>, signal: AbortSignal | undefined): Task {
  yield* settled(framed.clearing);
  framed.state = 'leaving';
  stack.reads.serve();
  yield* (stack.places.pop() as Place).whileReceiving(removeFraming(stack, framed), signal);
}

function* popTransform(stack: Stack, signal: AbortSignal | undefined): Task {
  const input = stack.wayUp.top as LayerInput;
  input.layer.stage = 'leaving';
  if (!(yield* stack.wayDown.gather()) || !(yield* input.gather(input.queue.length + MAX_GATHERED))) {
    input.layer.stage = 'pushed';
    throw input.layer.blame(tooMuchToGather(), stack.wayDown.lane.idle ? 'read' : 'write');
  }
  // Reads that were called before the pop get the layer's output, as far as it goes.
  stack.reads.serve();
  const place = stack.places.pop() as Place;
  try {
    yield* place.whileReceiving(removeTransform(stack, place, 'pop'), signal);
    if (input.layer.target.confidential) signal?.throwIfAborted();
  } catch (cause) {
    const problem = `the pop of ${input.layer.name} failed, so nothing more may be written`;
    if (input.layer.target.confidential)
      stack.layers.refusal = new ChannelError('CLOSED', problem, { cause });
    throw cause;
  }
}

function* removeFraming(stack: Stack, framed: Framed<{}, never>): Task {
  framed.state = 'popped';
  yield* settled(framed.clearing);
  stack.framed = stack.layers.framing = undefined;
  stack.wayUp.top.queue.seen = 0;
  yield* framed.layer.finalize();
  stack.wayUp.top.framing = undefined;
}

function* removeTransform(stack: Stack, place: Place, reason: 'pop' | 'close'): Task {
  const { wayUp, wayDown, position, life } = stack;
  const input = wayUp.top as LayerInput;
  function* steps(): Generator<Task> {
    yield input.drain(reason);
    // On a seekable base the input goes back first, since the layer's last output lands where reading stopped.
    if (position.seekable) wayUp.removeTop();
    if (life.state !== 'abandoned') yield wayDown.finish(input.layer, reason === 'close');
    place.noteEndOfOutput();
    yield input.layer.finalize();
    if (!position.seekable) wayUp.removeTop();
    wayUp.finishRemoval();
  }
  yield* eachInTurn(steps());
}

// biome-ignore lint/correctness/useYield: it is one of several steps, and needs no waiting
function* complainIfDead(layer: PushedLayer): Task {
  if (layer.dead) throw layer.blame(deadError(), 'finalize');
}
