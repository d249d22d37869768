import { abortable, DONE, ignore, isPromise } from '../helpers/waiting.js';
import { closerOf } from './close.js';
import { FramingStage } from './codec/framing-stage.js';
import { MessageStream } from './codec/messages.js';
import { type AnyLayer, partsOf } from './compose.js';
import { checkPushable, nameOf } from './contract.js';
import { ChannelError } from './errors.js';
import { Handle } from './handle.js';
import { Handshake } from './handshake.js';
import { finalize, undoPush } from './pop.js';
import type { Control } from './scheduler.js';
import type { Stack } from './stack.js';
import type { LayerStage } from './stage.js';
import { TransformStage } from './transform-stage.js';

/** Some paths recurse through the layers. */
const MAX_LAYERS = 1000;

/** One call of `push`. It resolves to the layer, or to the messages of a framing. */
export class Push implements Control {
  readonly call = 'push';
  readonly turn: Control['turn'];
  readonly signal: AbortSignal | undefined;
  readonly #stack: Stack;
  readonly #layer: AnyLayer;
  /** Set once a failure would leave the stream in an unknown state, or let writes out without their layer. */
  #closesOnFailure = false;

  constructor(stack: Stack, layer: AnyLayer, signal: AbortSignal | undefined) {
    checkPushable(layer);
    this.turn = stack.scheduler.turnOfChange;
    this.signal = signal;
    this.#stack = stack;
    this.#layer = layer;
  }

  onAbort(): boolean {
    this.#closesOnFailure ||= this.#stack.scheduler.hasWriteAfter(this);
    return this.#closesOnFailure;
  }

  async run(): Promise<unknown> {
    const stack = this.#stack;
    const parts = partsOf(this.#layer);
    const group = parts && { name: nameOf(this.#layer) };
    try {
      // The scheduler tells of an abort that came before the call only in the next tick.
      if (this.signal?.aborted) await DONE;
      while (!stack.outputSettled || stack.hasClosingSection) await stack.scheduler.progress.wait();
      const layers = parts ?? [this.#layer];
      for (let index = 0; ; index++) {
        const stage = this.#makeStage(layers[index] as AnyLayer);
        stage.group = group;
        stage.isInnerPart = index < layers.length - 1;
        await this.#add(stage);
        if (!stage.isInnerPart) return stage instanceof FramingStage ? new MessageStream(stage) : this.#layer;
      }
    } catch (error) {
      while (group && stack.topLayer?.group === group) await undoPush(stack.topLayer);
      if (this.#closesOnFailure) closerOf(stack).closeAfterFailedPush(error);
      throw error;
    }
  }

  /** Initializes a layer, and puts it on top. */
  async #add(stage: LayerStage): Promise<void> {
    const stack = this.#stack;
    const { signal } = this;
    const mode = { readable: stack.readable, writable: stack.writable };
    const handshake = new Handshake(stage, signal);
    let owesFinalize = false;
    try {
      const result = initialize(stage, { ...mode }, signal);
      const listed = isPromise(result) ? await result : result;
      owesFinalize = true;
      if (handshake.asked) handshake.flushSent();
      // The caller has been told of an abort, even if that came only just now.
      signal?.throwIfAborted();
      stack.checkNotOver();
      stage.adoptMethods(listed, mode);
    } catch (error) {
      if (owesFinalize) await finalize(stage);
      stage.phase = 'gone';
      if (handshake.wasCutShort || error === signal?.reason) throw signal?.reason;
      throw error instanceof ChannelError ? stage.wrapError(error, 'initialize') : error;
    } finally {
      handshake.end();
      this.#closesOnFailure ||= handshake.didIo;
    }
    link(stage);
    if (stage.isInnerPart) return;
    stack.scheduler.commit();
    stack.tracer?.emit('push', stage);
  }

  #makeStage(layer: AnyLayer): LayerStage {
    const stack = this.#stack;
    this.signal?.throwIfAborted();
    stack.checkChangeable();
    stack.checkUnframed();
    if (layer.kind !== 'framing' && stack.top.depth === MAX_LAYERS)
      throw new ChannelError(
        'TOO_LARGE',
        `a channel can have at most ${MAX_LAYERS} transforms; is a pop missing?`,
      );
    const { top } = stack;
    const stage = layer.kind === 'framing' ? new FramingStage(layer, top) : new TransformStage(layer, top);
    // Most framings have no method that takes a handle, and an idle connection should be small.
    if (layer.kind !== 'framing' || layer.initialize || layer.clear || layer.finalize)
      stage.handle = new Handle(stage);
    return stage;
  }
}

function initialize(stage: LayerStage, mode: object, signal: AbortSignal | undefined): unknown {
  stage.checkAlive();
  const result = stage.layer.initialize && stage.call('initialize', mode);
  if (!signal || !isPromise(result)) return result;
  const call = Promise.resolve(result);
  return abortable(call, signal).catch((error) => {
    // An `initialize` that succeeds after its push was aborted is owed a `finalize`.
    call.then(() => stage.layer.finalize?.(stage.handle)).catch(ignore);
    throw error;
  });
}

function link(stage: LayerStage): void {
  const { stack, below } = stage;
  stage.phase = 'pushed';
  below.above = stage;
  below.buffer.seen = 0;
  if (!(stage instanceof TransformStage)) return;
  stage.attach();
  stack.top = stage;
  stack.reader.hasRest ||= stage.layer.rest !== undefined;
}
