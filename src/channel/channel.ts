import { copyOf, kindOf, MIB } from '../helpers/bytes.js';
import { signalOf, warnOfWriteOptions } from '../helpers/call-options.js';
import { checkInteger, checkMaxSize, warnOfUnknown } from '../helpers/options.js';
import { endsInHalfPair } from '../helpers/utf8.js';
import { ignore } from '../helpers/waiting.js';
import { checkDelimiter } from './buffer/cursor.js';
import { rejection } from './caller-stack.js';
import { closerOf } from './close.js';
import { AsyncParse } from './codec/async-parse.js';
import { Parsed } from './codec/parsers.js';
import { type AnyLayer, checkOneLayer } from './compose.js';
import { checkPushable } from './contract.js';
import { type ChunkLoop, type CopyOptions, copy } from './copy.js';
import { announce } from './diagnostics.js';
import { formatSnapshot, layerNamesOf, queuedBytesOf, snapshotOf } from './inspect.js';
import { pop } from './pop.js';
import { Push } from './push.js';
import { readLoop } from './read-loop.js';
import {
  AllBytes,
  ANY_BYTES,
  AnyBytes,
  asIs,
  asIteration,
  BytesUntil,
  bytesUpTo,
  ExactBytes,
  MAX_UNDOABLE_SKIP,
  OneLine,
  OneNumber,
  PeekedBytes,
  type ReadRequest,
  SkippedBytes,
} from './read-requests.js';
import type { Control } from './scheduler.js';
import { openSection } from './section.js';
import { seek, skipBySeeking, tell } from './seek.js';
import { Stack } from './stack.js';
import { trace } from './trace.js';
import type {
  Bytes,
  Channel,
  Driver,
  Framing,
  FramingOptions,
  MaybePromise,
  Messages,
  NumberFormat,
  NumberOf,
  Origin,
  Parser,
  PeekOptions,
  SectionOptions,
  Snapshot,
  TraceEvent,
  Transform,
  WaitOptions,
} from './types.js';
import { end, flush, write } from './writes.js';

const ONE_LINE = new OneLine(checkMaxSize());
const ORIGINS: readonly Origin[] = ['start', 'current', 'end'];

const INSPECT: unique symbol = Symbol.for('nodejs.util.inspect.custom');

/** The public face of a stack. It checks arguments, and leaves the work to the files beside it. */
class StackedChannel<Base> implements Channel<Base> {
  readonly base: Base;
  readonly #stack: Stack;
  /** The first half of a surrogate pair, with which the last string that was written ended. */
  #halfPair = '';

  constructor(stack: Stack) {
    this.base = stack.shownBase as Base;
    this.#stack = stack;
    announce(this);
  }

  get readable(): boolean {
    return this.#stack.state === 'open' && this.#stack.readable;
  }

  get writable(): boolean {
    return this.#stack.state === 'open' && this.#stack.writable;
  }

  get layers(): string[] {
    return layerNamesOf(this.#stack);
  }

  get queuedBytes(): number {
    return queuedBytesOf(this.#stack);
  }

  push<In extends {}, Out>(framing: Framing<In, Out>, options?: WaitOptions): Promise<Messages<In, Out>>;
  push<T extends Transform>(transform: T, options?: WaitOptions): Promise<T>;
  push(layer: AnyLayer, options?: WaitOptions): Promise<unknown> {
    return this.#control(() => {
      checkOneLayer(options);
      return new Push(this.#stack, layer, signalOf('push', options));
    });
  }

  pop(options?: WaitOptions & { exact?: boolean }): Promise<void> {
    const stack = this.#stack;
    const signal = signalOf('pop', options);
    return this.#change('pop', signal, () => {
      signal?.throwIfAborted();
      stack.checkChangeable();
      return stack.topLayer ? pop(stack, signal, options?.exact === true) : closerOf(stack).run(signal);
    });
  }

  section(bound: number | Transform, options?: SectionOptions): Promise<Channel<Channel>> {
    const signal = signalOf('section', options);
    const direction = options?.direction ?? 'read';
    return this.#control(() => {
      checkBound(bound);
      if (direction !== 'read' && direction !== 'write')
        throw new RangeError(`direction must be read or write, not ${direction}`);
      const run = async (): Promise<Channel<Channel>> =>
        new StackedChannel(await openSection(this.#stack, this, bound, direction, signal));
      return { call: 'section', turn: this.#stack.scheduler.turnOfChange, signal, run };
    });
  }

  read(options?: WaitOptions & { max?: number }): Promise<Buffer | null> {
    if (typeof options === 'number')
      return Promise.reject(new TypeError('use read({ max }) or readExactly(count)'));
    const max = options?.max ?? Number.POSITIVE_INFINITY;
    const signal = signalOf('read', options);
    if (max === Number.POSITIVE_INFINITY) return this.#stack.scheduler.read(ANY_BYTES, signal, asIs);
    return this.#read(() => new AnyBytes(checkInteger('max', max, 1)), signal);
  }

  readExactly(count: number, options?: WaitOptions): Promise<Buffer> {
    return this.#read(() => new ExactBytes(checkCount(count)), signalOf('readExactly', options));
  }

  peek(count: number, options?: PeekOptions): Promise<Buffer> {
    const { from = 0, max = count } = options ?? {};
    return this.#read(
      () => new PeekedBytes(checkCount(count), checkInteger('from', from), checkInteger('max', max, count)),
      signalOf('peek', options),
    );
  }

  async skip(count: number, options?: WaitOptions): Promise<void> {
    const stack = this.#stack;
    const signal = signalOf('skip', options);
    const request = new SkippedBytes(checkInteger('count', count));
    if (count > MAX_UNDOABLE_SKIP && (stack.seekable || stack.parent)) {
      // Whatever goes wrong here, the read behind it meets too.
      this.#change('skip', signal, async () => {
        if (!stack.readSection && !signal?.aborted) request.dropped = await skipBySeeking(stack, count);
      }).catch(ignore);
    }
    await stack.scheduler.read(request, signal, asIs);
  }

  readNumber<F extends NumberFormat>(format: F, options?: WaitOptions): Promise<NumberOf<F>> {
    return this.#read(() => new OneNumber(format), signalOf('readNumber', options));
  }

  readUntil(delimiter: Bytes, options?: WaitOptions & FramingOptions): Promise<Buffer | null> {
    const signal = signalOf('readUntil', options);
    return this.#read(
      () => new BytesUntil(checkDelimiter(delimiter), checkMaxSize(options?.maxSize)),
      signal,
    );
  }

  parse<T extends {}>(parser: Parser<T>, options?: WaitOptions & FramingOptions): Promise<T | null> {
    const request = (): ReadRequest<unknown> =>
      parser instanceof AsyncParse ? parser : new Parsed(parser, options?.maxSize);
    return this.#read(request, signalOf('parse', options)) as Promise<T | null>;
  }

  readLine(options?: WaitOptions & { maxSize?: number }): Promise<string | null> {
    const maxSize = options?.maxSize;
    const signal = signalOf('readLine', options);
    return this.#read(() => (maxSize === undefined ? ONE_LINE : new OneLine(checkMaxSize(maxSize))), signal);
  }

  readAll(options?: WaitOptions & { maxSize?: number }): Promise<Buffer> {
    const signal = signalOf('readAll', options);
    return this.#read(() => new AllBytes(checkMaxSize(options?.maxSize ?? 1024 * MIB)), signal);
  }

  [Symbol.asyncIterator](): AsyncIterator<Buffer> {
    const { scheduler } = this.#stack;
    return { next: () => scheduler.read(ANY_BYTES, undefined, asIteration<Buffer>) };
  }

  unread(data: Bytes): void {
    const stack = this.#stack;
    const { scheduler } = stack;
    const bytes = copyOf(data);
    const putBack = (): void => {
      stack.checkNothingBorrowed();
      stack.top.unread(bytes);
      scheduler.runSoon();
    };
    const waitsForOutput = (): boolean => stack.seekable && !stack.outputIdle;
    // From inside a method, the bytes go in front of what that method is making.
    if (scheduler.depth > 0 || (scheduler.mayChange && !waitsForOutput() && !stack.hasClosingSection)) {
      stack.checkReadable();
      return void putBack();
    }
    stack.checkOpen();
    this.#change('unread', undefined, async () => {
      while (waitsForOutput()) await scheduler.progress.wait();
      if (!stack.readSection) return putBack();
      stack.checkChangeable();
    }).catch((error) => stack.keepForClose(error));
  }

  write(data: Bytes, options?: unknown): Promise<void> {
    if (options !== undefined) warnOfWriteOptions(options);
    if (this.#halfPair === '' && !endsInHalfPair(data)) return write(this.#stack, undefined, data);
    return this.#writeCutText(data);
  }

  flush(options?: WaitOptions): Promise<void> {
    return flush(this.#stack, signalOf('flush', options));
  }

  copyTo(target: Channel, options?: CopyOptions): Promise<number> {
    signalOf('copyTo', options);
    const eachChunk: ChunkLoop = (left, handler, signal) =>
      readLoop(this.#stack.scheduler, bytesUpTo(left), handler, signal);
    const writer = target instanceof StackedChannel ? target.#stack.writer : undefined;
    return copy(this, eachChunk, target, writer, options);
  }

  seek(offset: number, origin: Origin = 'start'): Promise<number> {
    if (!Number.isSafeInteger(offset))
      return rejection(new RangeError(`offset must be a whole number, not ${offset}`));
    if (!ORIGINS.includes(origin))
      return rejection(new RangeError(`origin must be ${ORIGINS.join(', ')}, not ${origin}`));
    return this.#change('seek', undefined, () => seek(this.#stack, offset, origin));
  }

  tell(options?: { exact?: boolean }): Promise<number> {
    warnOfUnknown('tell', options, ['exact']);
    return this.#change('tell', undefined, () => tell(this.#stack, options?.exact === true));
  }

  end(options?: WaitOptions): Promise<void> {
    this.#giveUpHalfPair();
    return end(this.#stack, signalOf('end', options));
  }

  close(options?: WaitOptions): Promise<void> {
    this.#giveUpHalfPair();
    return closerOf(this.#stack).close(signalOf('close', options));
  }

  abort(reason?: unknown): Promise<void> {
    return closerOf(this.#stack).abort(reason);
  }

  [Symbol.asyncDispose](): Promise<void> {
    this.#giveUpHalfPair();
    return closerOf(this.#stack).dispose();
  }

  inspect(): Snapshot {
    return snapshotOf(this.#stack);
  }

  [INSPECT](): string {
    return formatSnapshot(this.inspect());
  }

  trace(listener: (event: TraceEvent) => void): () => void {
    if (typeof listener !== 'function')
      throw new TypeError(`trace needs a function, not ${kindOf(listener)}`);
    return trace(this.#stack, listener);
  }

  #writeCutText(data: Bytes): Promise<void> {
    if (typeof data !== 'string') {
      this.#giveUpHalfPair();
      return write(this.#stack, undefined, data);
    }
    const text = this.#halfPair + data;
    const cut = endsInHalfPair(text) ? text.length - 1 : text.length;
    this.#halfPair = text.slice(cut);
    return write(this.#stack, undefined, text.slice(0, cut));
  }

  /** No second half can follow, so the first is written as a replacement character. */
  #giveUpHalfPair(): void {
    if (this.#halfPair === '') return;
    write(this.#stack, undefined, '\ufffd').catch(ignore);
    this.#halfPair = '';
  }

  /** Queues a pop, seek or the like. It waits for a section that is closing, as if that close had been awaited. */
  #change<T>(call: string, signal: AbortSignal | undefined, start: () => MaybePromise<T>): Promise<T> {
    const stack = this.#stack;
    const run = (): MaybePromise<T> =>
      stack.hasClosingSection ? stack.scheduler.progress.wait().then(run) : start();
    return this.#control(() => ({ call, turn: stack.scheduler.turnOfChange, signal, run }));
  }

  #control<T>(prepare: () => Control<T>): Promise<T> {
    try {
      this.#stack.checkOpen();
      this.#giveUpHalfPair();
      return this.#stack.scheduler.control(prepare());
    } catch (error) {
      return rejection(error);
    }
  }

  #read<T>(prepare: () => ReadRequest<T>, signal: AbortSignal | undefined): Promise<T> {
    try {
      return this.#stack.scheduler.read(prepare(), signal, asIs);
    } catch (error) {
      return rejection(error);
    }
  }
}

function checkBound(bound: number | Transform): void {
  if (typeof bound !== 'object' && typeof bound !== 'function')
    return void checkInteger('the size of a section', bound);
  checkPushable(bound);
  if ((bound as AnyLayer).kind === 'framing')
    throw new TypeError('a framing cannot bound a section; use a count or a transform');
}

function checkCount(count: number): number {
  return checkInteger('count', count, 0, 2 ** 32 - 1);
}

/** A channel over `driver` that shows `base` as what is at its bottom. */
export function channelOver<Base>(driver: Driver, base: Base): Channel<Base> {
  if (typeof driver?.read !== 'function' && typeof driver?.write !== 'function') {
    throw new TypeError(
      `a driver needs a read method, a write method or both, and this is ${kindOf(driver)}`,
    );
  }
  return new StackedChannel(new Stack(driver, base));
}

/** A channel over a base of your own. */
export function createChannel<D extends Driver>(driver: D): Channel<D> {
  return channelOver(driver, driver);
}
