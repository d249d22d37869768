// Stage:   pushing ──initialize──▶ pushed ──pop or close──▶ leaving ──finalize──▶ gone
// Output:  fresh ──write──▶ written ──flush('end' or 'record')──▶ finished ──write──▶ written
//          any ──the channel's end()──▶ ended      Also if there is no output below.
import { messageOf } from '../../helpers/errors.js';
import { abortable, ignore, isPromise } from '../../helpers/waiting.js';
import { type AnyIterator, deadError, type Method, methodsOf, nameOf } from '../contract.js';
import { ChannelError } from '../errors.js';
import type { Scheduler } from '../order/scheduler.js';
import { settled, type Task } from '../order/task.js';
import type { Layer, LifeCycle, Mode, Transform } from '../types.js';

/** The life cycle of one pushed transform or framing, and the blame for what its methods do. */
export class PushedLayer {
  readonly target: Transform;
  /** Set before the layer is initialized. */
  handle!: Layer;
  readonly name: string;
  readonly below: PushedLayer | undefined;
  /** The directions of what is below. */
  readonly modeBelow: Mode;
  readonly oneToOne: boolean;
  readable = false;
  writable = false;
  stage: 'pushing' | 'pushed' | 'leaving' | 'gone' = 'pushing';
  output: 'fresh' | 'written' | 'finished' | 'ended';
  writeFailure: ChannelError | undefined;
  #methods: readonly Method[] = [];
  readonly #scheduler: Scheduler;

  constructor(target: LifeCycle, below: PushedLayer | undefined, modeBelow: Mode, scheduler: Scheduler) {
    this.target = target;
    this.name = nameOf(target);
    this.below = below;
    this.modeBelow = modeBelow;
    this.output = modeBelow.writable ? 'fresh' : 'ended';
    this.oneToOne = this.target.oneToOne === true;
    this.#scheduler = scheduler;
  }

  get dead(): boolean {
    return this.target.dead === true;
  }

  /** Whether `flush('end')` is still due. */
  get owesEnd(): boolean {
    return this.output === 'fresh' || this.output === 'written';
  }

  has(method: Method): boolean {
    return this.#methods.includes(method);
  }

  *initialize(signal: AbortSignal | undefined): Task {
    const mode = { ...this.modeBelow };
    let listed: unknown;
    try {
      this.checkAlive();
      if (this.target.initialize)
        listed = yield* settled(this.#unlessAborted(this.call('initialize', mode), signal));
    } catch (error) {
      this.stage = 'gone';
      throw error instanceof ChannelError && error !== signal?.reason
        ? this.blame(error, 'initialize')
        : error;
    }
    // The caller has been told of the abort, even if that came only just now.
    if (signal?.aborted) {
      yield* this.finalize();
      throw signal.reason;
    }
    try {
      this.#adopt(methodsOf(this.target, listed), this.modeBelow);
    } catch (error) {
      yield* this.finalize();
      throw this.blame(error, 'initialize');
    }
    this.stage = 'pushed';
  }

  *finalize(): Task {
    try {
      if (this.target.finalize) yield* settled(this.call('finalize'));
    } catch {
      // The layer goes in any case.
    }
    this.stage = 'gone';
  }

  checkAlive(): void {
    if (this.dead) throw deadError();
  }

  /** Looks the method up afresh, and passes it the handle after these arguments. */
  call(method: Method, ...args: unknown[]): unknown {
    this.checkAlive();
    return this.guarded(() =>
      Reflect.apply(this.target[method] as () => unknown, this.target, [...args, this.handle]),
    );
  }

  /** Runs some of the layer's own code. */
  guarded<T>(code: () => T): T {
    this.#scheduler.depth++;
    try {
      return code();
    } finally {
      this.#scheduler.depth--;
    }
  }

  /** Lets an unfinished iterable clean up. */
  *abandon(iterator: AnyIterator): Task {
    try {
      if (!this.dead) yield* settled<unknown>(this.guarded(() => iterator.return?.()));
    } catch {
      // Its output is no longer wanted.
    }
  }

  /** The error that a caller gets for something that `method` threw. */
  blame(thrown: unknown, method: Method): ChannelError {
    const error = this.#classify(thrown, method);
    return Object.assign(error, { message: `${this.name}: ${error.message}`, layer: this.name, method });
  }

  /** An `initialize` that succeeds after its push was aborted is owed a `finalize`. */
  #unlessAborted(result: unknown, signal: AbortSignal | undefined): unknown {
    if (!signal || !isPromise(result)) return result;
    const call = Promise.resolve(result);
    return abortable(call, signal).catch((error) => {
      call.then(() => this.target.finalize?.(this.handle)).catch(ignore);
      throw error;
    });
  }

  #classify(thrown: unknown, method: Method): ChannelError {
    const options = { cause: thrown };
    const code = thrown instanceof ChannelError ? thrown.code : undefined;
    if (this.dead && code !== 'DEAD') return deadError(options);
    if (thrown instanceof ChannelError) {
      // One that names a layer already belongs to another failure, and must stay as it is.
      return thrown.layer === undefined ? thrown : new ChannelError(thrown.code, thrown.message, options);
    }
    if (typeof this.target[method] !== 'function') {
      return new ChannelError('HANDLER', `its ${method} method has vanished`);
    }
    return new ChannelError('HANDLER', `${method} failed: ${messageOf(thrown)}`, options);
  }

  #adopt(methods: readonly Method[], below: Mode): void {
    this.#methods = methods;
    if (this.has('drain') && !this.has('read'))
      throw new ChannelError('UNSUPPORTED', 'it has drain but no read');
    if (this.has('flush') && !this.has('write'))
      throw new ChannelError('UNSUPPORTED', 'it has flush but no write');
    this.readable = below.readable && this.has('read');
    this.writable = below.writable && this.has('write');
    if (!this.readable && !this.writable) {
      throw new ChannelError('MODE', 'the channel would be neither readable nor writable');
    }
  }
}
