// A stack is one list of stages: the base, then a stage for each layer.
import { messageOf } from '../helpers/errors.js';
import type { FifoList } from '../helpers/fifo-list.js';
import { ignore, isPromise } from '../helpers/waiting.js';
import type { Barrier } from './barrier.js';
import type { BaseStage } from './base-stage.js';
import { ByteQueue } from './buffer/byte-queue.js';
import { type AnyIterator, deadError, METHODS, type Method, methodsOf, nameOf } from './contract.js';
import { ChannelError } from './errors.js';
import type { Stack } from './stack.js';
import type { TransformStage } from './transform-stage.js';
import type { Layer, LifeCycle, Mode, Transform } from './types.js';

/** A stage that hands up bytes: any but a framing's. */
export type ByteStage = BaseStage | TransformStage;

/** Before any offset. Unlike -Infinity, it takes no memory of its own. */
const ALWAYS = -(2 ** 31);

export interface Failure {
  readonly error: unknown;
}

export abstract class Stage {
  readonly stack: Stack;
  readonly name: string;
  abstract readonly below: ByteStage | undefined;
  above: LayerStage | undefined;
  readable = false;
  writable = false;
  bytesRead = 0;
  bytesWritten = 0;

  /** What it has handed up and nobody has read. */
  readonly buffer: ByteQueue;
  /** The buffer's bytes before this offset came from a popped layer, and match no position in the base. */
  exactFrom: number = ALWAYS;
  /** The buffer's bytes before this offset were put there, and are not this stage's own output. */
  ownFrom: number = ALWAYS;
  /** While a reading method is awaited: settles, without failing, when the stage can go on. */
  pending: Promise<void> | undefined;
  readFailure: Failure | undefined;

  /** outbound.ts explains these states. */
  output: 'idle' | 'busy' | 'streaming' | 'stepping' | 'awaiting' = 'idle';
  /** What it was given to write while it was not idle. */
  writes: FifoList<Buffer | Barrier> | undefined;
  /** The bytes of those, and of the write in progress. */
  queuedBytes = 0;
  writeFailure: Failure | undefined;

  constructor(stack: Stack, name: string, buffer: ByteQueue = new ByteQueue()) {
    this.stack = stack;
    this.name = name;
    this.buffer = buffer;
  }

  /** Puts bytes that did not come from this stage in front of its output. They stay as they are, whatever is popped. */
  unread(data: Buffer): void {
    this.ownFrom = Math.max(this.ownFrom, this.buffer.offset);
    this.buffer.unshift(data);
  }

  /** Forgets all buffered input, as the stream goes on elsewhere. */
  restart(offset: number): void {
    this.buffer.restart(offset);
    this.exactFrom = this.ownFrom = ALWAYS;
  }

  protected abstract failRead(error: unknown): void;

  /** Hands `use` what a reading method has returned: now, or when that has settled. */
  protected whenSettled(result: unknown, use: (this: this, value: unknown) => void): void {
    if (!isPromise(result)) return void use.call(this, result);
    this.pending = Promise.resolve(result).then(
      (value) => this.#resume(use, value),
      (error) => this.#resume(this.failRead, error),
    );
  }

  #resume(use: (this: this, value: unknown) => void, value: unknown): void {
    this.pending = undefined;
    try {
      use.call(this, value);
    } catch (error) {
      this.failRead(error);
    }
    this.stack.scheduler.run();
  }
}

/** The stage of a pushed transform or framing. */
export abstract class LayerStage extends Stage {
  readonly layer: Transform;
  readonly below: ByteStage;

  /** Set by the push, before any method is called that takes it. */
  handle!: Layer;
  /** Shared by the parts of one composed layer. */
  group: { readonly name: string } | undefined;
  /** Whether another part of that layer goes on top of this one. */
  isInnerPart = false;
  phase: 'pushing' | 'pushed' | 'leaving' | 'finalizing' | 'gone' = 'pushing';
  /**
   * fresh ──write──▶ unflushed ⇄ flushed ──flush('end' or 'record')──▶ finished ──write──▶ unflushed
   * It is 'ended' after the channel's `end()`, and if there is no output below.
   */
  written: 'fresh' | 'unflushed' | 'flushed' | 'finished' | 'ended';
  /** Bytes from `send` that have yet to pass the layers below. */
  unsentBytes = 0;
  /** Whether a layer below may still hold what this one has sent. */
  sentUnflushed = false;
  /** What was sent in the middle of an iterable's output, and must follow it. */
  heldSends: (Buffer | Barrier)[] | undefined;
  /** One bit for each of `METHODS` that it has. */
  #methods = 0;

  constructor(layer: LifeCycle, below: ByteStage, buffer?: ByteQueue) {
    super(below.stack, nameOf(layer), buffer);

    this.layer = layer;
    this.below = below;
    this.written = below.stack.writable ? 'fresh' : 'ended';
  }

  get dead(): boolean {
    return this.layer.dead === true;
  }

  /** Whether the stage below is a part of the same composed layer. */
  get continuesGroup(): boolean {
    return this.group !== undefined && this.below.below !== undefined && this.below.group === this.group;
  }

  /** Input that a framing in another thread has taken, and may yet give back. */
  get borrowed(): number {
    return (this.layer as { borrowed?: number }).borrowed ?? 0;
  }

  /** Whether it has a `flush`, and was written to since that last ran. */
  get mayHoldOutput(): boolean {
    return this.written === 'unflushed' && this.has('flush');
  }

  /** Whether `flush('end')` is still due. */
  get owesEnd(): boolean {
    return this.written !== 'finished' && this.written !== 'ended';
  }

  has(method: Method): boolean {
    return (this.#methods & bitOf(method)) !== 0;
  }

  /** Takes on the methods that `initialize` has listed, or else those that the layer has. */
  adoptMethods(listed: unknown, below: Mode): void {
    for (const method of methodsOf(this.layer, listed)) this.#methods |= bitOf(method);
    if (this.has('drain') && !this.has('read'))
      throw new ChannelError('UNSUPPORTED', 'it has drain but no read');
    if (this.has('flush') && !this.has('write'))
      throw new ChannelError('UNSUPPORTED', 'it has flush but no write');
    this.readable = below.readable && this.has('read');
    this.writable = below.writable && this.has('write');
    if (!this.readable && !this.writable)
      throw new ChannelError('MODE', 'the channel would be neither readable nor writable');
  }

  checkAlive(): void {
    if (this.dead) throw deadError();
  }

  /** Looks the method up afresh, and passes it the handle after these arguments. */
  call(method: Method, ...args: unknown[]): unknown {
    return this.run(() =>
      Reflect.apply(this.layer[method] as () => unknown, this.layer, [...args, this.handle]),
    );
  }

  /** Runs some of the layer's own code. What that calls on the channel is only queued. */
  run<T>(code: () => T): T {
    const { scheduler } = this.stack;
    this.checkAlive();
    scheduler.depth++;
    try {
      return code();
    } finally {
      scheduler.depth--;
    }
  }

  /** Lets an unfinished iterable clean up. Its output is no longer wanted, so nor are its errors. */
  async abandon(iterator: AnyIterator): Promise<void> {
    await new Promise((resolve) => resolve(this.run(() => iterator.return?.()))).catch(ignore);
  }

  /** The error that a caller gets for something that `method` threw. */
  wrapError(thrown: unknown, method: Method): unknown {
    // It has only passed through the layer's `send` or `receive`.
    if (this.stack.isOwnFailure(thrown)) return thrown;
    const error = this.#classify(thrown, method);
    return Object.assign(error, { message: `${this.name}: ${error.message}`, layer: this.name, method });
  }

  /** Wraps an error that ends a direction of this stage, and tells the trace. */
  protected failure(thrown: unknown, method: Method): Failure {
    const error = this.wrapError(thrown, method);
    this.stack.tracer?.emit('error', this, { error });
    return { error };
  }

  failWrite(thrown: unknown, method: 'write' | 'flush'): unknown {
    this.stack.hasWriteFailure = true;
    this.writeFailure ??= this.failure(thrown, method);
    return this.writeFailure.error;
  }

  #classify(thrown: unknown, method: Method): ChannelError {
    const options = { cause: thrown };
    const code = thrown instanceof ChannelError ? thrown.code : undefined;
    if (this.dead && code !== 'DEAD') return deadError(options);
    if (thrown instanceof ChannelError) {
      // One that names a layer already belongs to another failure, and must stay as it is.
      return thrown.layer === undefined ? thrown : new ChannelError(thrown.code, thrown.message, options);
    }
    if (typeof this.layer[method] !== 'function')
      return new ChannelError('HANDLER', `its ${method} method has vanished`);
    return new ChannelError('HANDLER', `${method} failed: ${messageOf(thrown)}`, options);
  }
}

function bitOf(method: Method): number {
  return 1 << METHODS.indexOf(method);
}
