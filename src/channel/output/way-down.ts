import { Buffer } from 'node:buffer';
import { toBuffer } from '../../helpers/bytes.js';
import { ignore } from '../../helpers/waiting.js';
import { MAX_JOINED } from '../buffer/write-buffer.js';
import type { LayerList } from '../layers/layer-list.js';
import type { PushedLayer } from '../layers/pushed-layer.js';
import { Lane } from '../order/lane.js';
import type { Life } from '../order/life.js';
import type { Scheduler } from '../order/scheduler.js';
import { DONE, eachInTurn, type Task } from '../order/task.js';
import { costOf, pacedWait } from '../time-budget.js';
import type { Bytes, SendOptions, Transform } from '../types.js';
import { HIGH_WATER, type Sink } from '../writer.js';
import { Descent, type Entry } from './descent.js';

/** On a seekable base, output must land where the reader is. */
interface SharedPosition {
  readonly seekable: boolean;
  readonly mustAlign: boolean;
  align(output: WayDown): Task;
}

/** Passes output down the layers, one write or flush at a time. */
export class WayDown {
  readonly lane: Lane;
  readonly sink: Sink;
  readonly #descent: Descent;
  readonly #layers: LayerList;
  readonly #scheduler: Scheduler;
  readonly #position: SharedPosition;

  constructor(
    sink: Sink,
    layers: LayerList,
    scheduler: Scheduler,
    position: SharedPosition,
    onIdle: () => void,
  ) {
    this.sink = sink;
    this.lane = new Lane(onIdle);
    this.#descent = new Descent(sink, scheduler, () => position.align(this));
    this.#layers = layers;
    this.#scheduler = scheduler;
    this.#position = position;
  }

  /** Resolves when there is room for more. While every method returns a Buffer, this is one plain loop. */
  write(entry: Entry, data: Buffer): Promise<void> {
    const { lane } = this;
    const descent = this.#descent;
    if (!lane.idle || descent.hasFailedLayer || this.#position.mustAlign || data.length === 0) {
      return lane.run(this.#thenRoom(this.#writeInTurn(entry, data), data));
    }
    this.sink.check();
    const scheduler = this.#scheduler;
    let layer = entry;
    let chunk = data;
    let output: unknown;
    scheduler.depth++;
    try {
      for (; layer && chunk.length > 0; layer = layer.below) {
        layer.checkAlive();
        layer.output = 'written';
        output = (layer.target as Required<Transform>).write(chunk, layer.handle);
        // The layer has sent something, which goes first.
        if (!lane.idle) break;
        if (output === chunk) continue;
        if (!(output instanceof Buffer) || (layer.oneToOne && output.length !== chunk.length)) break;
        chunk = output;
      }
    } catch (error) {
      throw descent.fail(layer as PushedLayer, error, 'write');
    } finally {
      scheduler.depth--;
    }
    if (chunk.length > 0) {
      if (layer) return lane.run(this.#thenRoom(descent.forward(layer, 'write', output, chunk.length), data));
      this.sink.write(chunk);
    }
    return pacedWait(this.sink.room(), costOf(data.length));
  }

  /** The same for text or bytes. A short string that meets no layer is left to be encoded with others. */
  writeAny(entry: Entry, data: Bytes): Promise<void> {
    const joins = !entry && typeof data === 'string' && data.length > 0 && data.length <= MAX_JOINED;
    if (!joins || !this.lane.idle || this.#position.mustAlign) return this.write(entry, toBuffer(data));
    this.sink.writeText(data);
    return pacedWait(this.sink.room(), 1);
  }

  /** Writes below a layer, at that layer's own wish. The sender may not be listening, so a failure goes to the close too. */
  send(layer: PushedLayer, data: Buffer, options: SendOptions, life: Life): Promise<void> {
    const { depth, progress } = this.#scheduler;
    this.#check(layer.below);
    const plain = !options.flush && !options.optional && !this.#position.seekable;
    if (plain && this.lane.idle && depth === 0) return this.#sendNow(layer.below, data, life);
    const outbox = this.#descent.outboxOf(layer);
    // The method that sends may be what holds up the way down, so the sender waits for its letter only to bound them.
    const waits = outbox.size + data.length >= HIGH_WATER && !this.#position.seekable;
    const passed = outbox.post(waits ? data : Buffer.from(data), options);
    this.lane.run(this.#descent.sendLetters(layer), depth > 0).catch(ignore);
    progress.notify();
    passed.catch((error) => this.#keep(error, life));
    return waits ? passed.then(() => this.sink.room()) : pacedWait(this.sink.room(), costOf(data.length));
  }

  /** Resolves when the base has handed on everything. */
  flush(entry: Entry): Promise<void> {
    let simple = this.lane.idle && !this.#descent.hasFailedLayer;
    for (let layer = entry; layer && simple; layer = layer.below) simple = !layer.has('flush') && !layer.dead;
    return simple ? pacedWait(this.sink.handedOn(), 1) : this.lane.run(this.#flushInTurn(entry));
  }

  /** Resolves when there is room for more. */
  writeRecord(entry: Entry, data: Buffer): Promise<void> {
    return this.lane.run(this.#thenRoom(this.#recordInTurn(entry, data), data));
  }

  /** Writes `last`, ends the output of every layer, and resolves when the base has ended its own. */
  end(entry: Entry, last?: Buffer): Promise<void> {
    return this.lane.run(this.#endInTurn(entry, last));
  }

  /** Waits until all output has left the layers. */
  idle(): Task {
    return this.#scheduler.until(() => this.lane.idle);
  }

  /** Waits until the base has handed on what it was given. */
  *handedOn(): Task {
    this.sink.pump();
    yield* this.#scheduler.until(() => this.sink.idle);
    this.sink.check();
  }

  /** Waits for running methods, but not for room. */
  settle(): Task {
    return this.#scheduler.until(() => this.lane.idle || this.#descent.stalled);
  }

  /** Runs all queued output through the layers, room or no room. False if there is too much of it. */
  *gather(): Task<boolean> {
    if (this.lane.idle) return true;
    yield* this.#descent.withoutWaitingForRoom(this.settle());
    return this.lane.idle;
  }

  /** The last writing call of a layer's life. */
  *finish(layer: PushedLayer, waitsForRoom: boolean): Task {
    if (!layer.writable || !layer.owesEnd || layer.writeFailure || layer.dead) return;
    const errors: unknown[] = [];
    const flush = this.#descent.flush(layer, 'end');
    // Kept here and not taken from the promise, which would cost a tick.
    function* keepingError(): Task {
      try {
        yield* flush;
      } catch (error) {
        errors.push(error);
      }
    }
    this.lane.run(keepingError()).catch(ignore);
    yield* waitsForRoom ? this.idle() : this.#descent.withoutWaitingForRoom(this.idle());
    if (errors.length > 0) throw errors[0];
  }

  /** Tells the layers above `stop` of a seek, and discards their output. */
  *flushForSeek(stop: Entry): Task {
    for (let layer = this.#layers.top; layer && layer !== stop; layer = layer.below) {
      if (layer.writeFailure) throw layer.writeFailure;
      if (layer.writable && layer.has('flush') && !this.#layers.outputEnded)
        yield* this.#descent.flushForSeek(layer);
    }
  }

  #sendNow(entry: Entry, data: Buffer, life: Life): Promise<void> {
    try {
      const room = this.write(entry, data);
      if (room !== DONE) room.catch((error) => this.#keep(error, life));
      return room;
    } catch (error) {
      this.#keep(error, life);
      throw error;
    }
  }

  /** The sink reports its own failure, unless that has cost only a goodbye. */
  #keep(error: unknown, life: Life): void {
    if (error !== this.sink.failure?.error) life.keep(error);
  }

  /** A write is refused before any layer has seen it. An empty one reaches no method, but counts as a write. */
  *#writeInTurn(entry: Entry, data: Buffer): Task {
    this.#check(entry);
    yield* this.#position.align(this);
    if (data.length > 0) return yield* this.#descent.write(entry, data);
    this.sink.writeEmpty();
    for (let layer = entry; layer; layer = layer.below)
      if (layer.output === 'fresh') layer.output = 'written';
  }

  *#flushInTurn(entry: Entry): Task<Promise<void>> {
    this.#check(entry);
    for (let layer = entry; layer; layer = layer.below) {
      yield* this.#descent.flush(layer, 'flush');
      yield* this.#descent.sendLetters(layer);
    }
    return pacedWait(this.sink.mark(), 1);
  }

  *#recordInTurn(entry: Entry, data: Buffer): Task {
    yield* this.#writeInTurn(entry, data);
    for (let layer = entry; layer; layer = layer.below) yield* this.#descent.flush(layer, 'record');
    void this.sink.mark('endRecord');
  }

  *#endInTurn(entry: Entry, last: Buffer | undefined): Task<Promise<void>> {
    let ended: Promise<void>;
    try {
      yield* eachInTurn(this.#stepsOfEnd(entry, last));
    } finally {
      // The peer must not wait for ever because a layer has failed.
      ended = this.sink.mark('end');
    }
    return ended;
  }

  *#stepsOfEnd(entry: Entry, last: Buffer | undefined): Generator<Task> {
    const { framing } = this.#layers;
    if (last) yield this.#writeInTurn(entry, last);
    if (framing) yield this.#silence(framing);
    for (let layer = entry; layer; layer = layer.below) {
      if (layer.owesEnd) yield this.#descent.flush(layer, 'end');
      yield this.#silence(layer);
    }
  }

  /** Nothing that the layer sends from now on could come before the end. */
  #silence(layer: PushedLayer): Task {
    layer.output = 'ended';
    return this.#descent.sendLetters(layer);
  }

  *#thenRoom(task: Task, data: Buffer): Task<Promise<void>> {
    yield* task;
    return pacedWait(this.sink.room(), costOf(data.length));
  }

  #check(entry: Entry): void {
    this.sink.check();
    for (let layer = entry; layer; layer = layer.below) if (layer.writeFailure) throw layer.writeFailure;
    if (entry === this.#layers.top) this.#descent.hasFailedLayer = false;
  }
}
