import { copyOf, kindOf, MIB } from '../helpers/bytes.js';
import { signalOf } from '../helpers/call-options.js';
import { checkInteger, checkMaxSize } from '../helpers/options.js';
import { endsInHalfPair } from '../helpers/utf8.js';
import { ignore } from '../helpers/waiting.js';
import { checkDelimiter } from './buffer/cursor.js';
import { Changes } from './changes.js';
import { Parsed } from './codec/parsers.js';
import { SkippedBytes } from './codec/skip.js';
import { type ChunkLoop, type CopyOptions, copy } from './copy.js';
import { asIs, asIteration, type Want } from './input/reads.js';
import { readLoop } from './read-loop.js';
import {
  AllBytes,
  ANY_BYTES,
  AnyBytes,
  BytesUntil,
  bytesUpTo,
  ExactBytes,
  OneLine,
  OneNumber,
  PeekedBytes,
} from './read-requests.js';
import { Stack } from './stack.js';
import type {
  Bytes,
  Channel,
  Driver,
  Framing,
  FramingOptions,
  Messages,
  NumberFormat,
  NumberOf,
  Origin,
  Parser,
  PeekOptions,
  Transform,
  WaitOptions,
} from './types.js';

const ONE_LINE = new OneLine(checkMaxSize());
const ORIGINS: readonly Origin[] = ['start', 'current', 'end'];
/** By this a copy follows its target's base, also if that channel is from the package's other form. */
const SINK: unique symbol = Symbol.for('chanstack.sink');

/** The public face of a stack. It checks arguments, and leaves the work to the files beside it. */
class StackedChannel<Base> implements Channel<Base> {
  readonly base: Base;
  readonly #stack: Stack;
  readonly #changes: Changes;
  /** The first half of a surrogate pair, with which the last string that was written ended. */
  #halfPair = '';

  constructor(driver: Driver, base: Base) {
    this.base = base;
    this.#stack = new Stack(driver, base);
    this.#changes = new Changes(this.#stack);
  }

  get readable(): boolean {
    return this.#stack.life.state === 'open' && this.#stack.layers.readable;
  }

  get writable(): boolean {
    return this.#stack.life.state === 'open' && this.#stack.layers.writable;
  }

  get layers(): string[] {
    return this.#stack.layers.bottomFirst().map(({ name }) => name);
  }

  push<In extends {}, Out>(framing: Framing<In, Out>, options?: WaitOptions): Promise<Messages<In, Out>>;
  push<T extends Transform>(transform: T, options?: WaitOptions): Promise<T>;
  push(target: Transform | Framing<{}, never>, options?: WaitOptions): Promise<unknown> {
    return this.#change((changes) => changes.push(target, signalOf('push', options)));
  }

  pop(options?: WaitOptions): Promise<void> {
    return this.#change((changes) => changes.pop(signalOf('pop', options)));
  }

  read(options?: WaitOptions & { max?: number }): Promise<Buffer | null> {
    if (typeof options === 'number')
      return Promise.reject(new TypeError('use read({ max }) or readExactly(count)'));
    const max = options?.max ?? Number.POSITIVE_INFINITY;
    const signal = signalOf('read', options);
    if (max === Number.POSITIVE_INFINITY) return this.#stack.reads.request(ANY_BYTES, signal, asIs);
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
    await this.#read(() => new SkippedBytes(checkInteger('count', count)), signalOf('skip', options));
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
    return this.#read(() => new Parsed(parser, options?.maxSize), signalOf('parse', options));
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
    const { reads } = this.#stack;
    return { next: () => reads.request(ANY_BYTES, undefined, asIteration<Buffer>) };
  }

  unread(data: Bytes): void {
    this.#changes.unread(copyOf(data));
  }

  write(data: Bytes): Promise<void> {
    if (this.#halfPair === '' && !endsInHalfPair(data)) return this.#stack.writes.write(undefined, data);
    return this.#writeCutText(data);
  }

  flush(options?: WaitOptions): Promise<void> {
    return this.#stack.writes.flush(signalOf('flush', options));
  }

  get [SINK](): Stack['sink'] {
    return this.#stack.sink;
  }

  copyTo(target: Channel, options?: CopyOptions): Promise<number> {
    signalOf('copyTo', options);
    const eachChunk: ChunkLoop = (left, handler, signal) =>
      readLoop(this.#stack.reads, bytesUpTo(left), handler, signal);
    return copy(
      this,
      eachChunk,
      target,
      (target as Partial<StackedChannel<unknown>> | undefined)?.[SINK],
      options,
    );
  }

  seek(offset: number, origin: Origin = 'start'): Promise<number> {
    return this.#change((changes) => {
      if (!Number.isSafeInteger(offset)) throw new RangeError(`offset must be a whole number, not ${offset}`);
      if (!ORIGINS.includes(origin))
        throw new RangeError(`origin must be ${ORIGINS.join(', ')}, not ${origin}`);
      return changes.seek(offset, origin);
    });
  }

  tell(): Promise<number> {
    return this.#change((changes) => changes.tell());
  }

  end(options?: WaitOptions): Promise<void> {
    this.#giveUpHalfPair();
    return this.#stack.writes.end(signalOf('end', options));
  }

  close(options?: WaitOptions): Promise<void> {
    this.#giveUpHalfPair();
    return this.#changes.closer.close(signalOf('close', options));
  }

  abort(reason?: unknown): Promise<void> {
    return this.#changes.closer.abort(reason);
  }

  [Symbol.asyncDispose](): Promise<void> {
    this.#giveUpHalfPair();
    return this.#changes.closer.dispose();
  }

  #writeCutText(data: Bytes): Promise<void> {
    const { writes } = this.#stack;
    if (typeof data !== 'string') {
      this.#giveUpHalfPair();
      return writes.write(undefined, data);
    }
    const text = this.#halfPair + data;
    const cut = endsInHalfPair(text) ? text.length - 1 : text.length;
    this.#halfPair = text.slice(cut);
    return writes.write(undefined, text.slice(0, cut));
  }

  /** No second half can follow, so the first is written as a replacement character. */
  #giveUpHalfPair(): void {
    if (this.#halfPair === '') return;
    this.#stack.writes.write(undefined, '\ufffd').catch(ignore);
    this.#halfPair = '';
  }

  #change<T>(start: (changes: Changes) => Promise<T>): Promise<T> {
    try {
      this.#stack.life.checkOpen();
      this.#giveUpHalfPair();
      return start(this.#changes);
    } catch (error) {
      return Promise.reject(error);
    }
  }

  #read<T>(prepare: () => Want<T>, signal: AbortSignal | undefined): Promise<T> {
    try {
      return this.#stack.reads.request(prepare(), signal, asIs);
    } catch (error) {
      return Promise.reject(error);
    }
  }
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
  return new StackedChannel(driver, base);
}

/** A channel over a base of your own. */
export function createChannel<D extends Driver>(driver: D): Channel<D> {
  return channelOver(driver, driver);
}
