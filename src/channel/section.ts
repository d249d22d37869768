// A section is a channel whose driver reads or writes the next part of its parent.
// If its bound is a layer, that lives on a hidden stack in between, so the parent's own stack never changes.
import { DONE, ignore, isPromise } from '../helpers/waiting.js';
import type { ByteQueue } from './buffer/byte-queue.js';
import { closerOf } from './close.js';
import { ChannelError } from './errors.js';
import { MAX_CHUNK } from './input-history.js';
import { checkOutput, passData, whenRoom } from './outbound.js';
import { pop } from './pop.js';
import { mustSyncPosition, syncPosition } from './position.js';
import { Push } from './push.js';
import type { ReadRequest } from './read-requests.js';
import type { Reader } from './reader.js';
import { skipBySeeking } from './seek.js';
import { Stack } from './stack.js';
import { costOf, paced } from './time-budget.js';
import type { Channel, Driver, MaybePromise, Transform } from './types.js';
import { flushAll, write } from './writes.js';

type Direction = 'read' | 'write';

/** What a section's stack asks of its parent, besides what any driver does. */
export interface ParentLink {
  flush(): unknown;
  skipBySeeking(count: number): Promise<number>;
  noteClosing(): void;
}

/** Opens a section, when it is that call's turn. */
export async function openSection(
  parent: Stack,
  shownParent: Channel,
  bound: number | Transform,
  direction: Direction,
  signal: AbortSignal | undefined,
): Promise<Stack> {
  while (parent.hasClosingSection) await parent.scheduler.progress.wait();
  parent.checkUnframed();
  if (direction === 'read') parent.checkReadable();
  else parent.checkWritable();
  if (direction === 'write' && mustSyncPosition(parent)) await syncPosition(parent);
  const section = new Section(parent, shownParent, direction, bound);
  if (direction === 'read') parent.reader.endWait();
  try {
    if (typeof bound !== 'number') await section.pushBound(bound, signal);
    signal?.throwIfAborted();
  } catch (error) {
    await section.undo(error);
    throw error;
  }
  parent.scheduler.commit();
  return section.stack;
}

/** A driver over the next `size` bytes of another stack, or over all of them. */
class Part implements Driver, ParentLink, ReadRequest<Buffer | null> {
  readonly call = 'section';
  readonly read?: NonNullable<Driver['read']>;
  readonly write?: NonNullable<Driver['write']>;
  readonly waitsForPeer: boolean;
  readonly takesSlices = true;
  /** The parent joins small writes. Here that would make a bound's frames, and which write is too many, depend on timing. */
  readonly joinsUpTo = 0;
  protected readonly source: Stack;
  protected left: number;
  readonly #size: number;

  constructor(source: Stack, direction: Direction, size: number = Number.POSITIVE_INFINITY) {
    this.source = source;
    this.left = this.#size = size;
    this.waitsForPeer = source.base.waitsForPeer;
    if (direction === 'read') this.read = this.readChunk;
    else this.write = this.writeChunk;
  }

  admit(): null | undefined {
    return this.left === 0 ? null : undefined;
  }

  take(buffer: ByteQueue): Buffer | undefined {
    const count = Math.min(buffer.available, this.left, MAX_CHUNK);
    this.left -= count;
    return count > 0 ? buffer.take(count) : undefined;
  }

  takeAtEnd(_buffer: ByteQueue, reader: Reader): null {
    if (Number.isFinite(this.left)) throw reader.truncated(`the input ends after ${this.#progress}`);
    this.left = 0;
    return null;
  }

  flush(): unknown {
    return flushAll(this.source);
  }

  async skipBySeeking(count: number): Promise<number> {
    const skipped = await skipBySeeking(this.source, Math.min(count, this.left));
    this.left -= skipped;
    return skipped;
  }

  noteClosing(): void {}

  protected readChunk(): MaybePromise<Buffer | null> {
    return this.source.scheduler.readFrom(this.source.top, this);
  }

  protected writeChunk(data: Buffer): unknown {
    const { top } = this.source;
    if (data.length > this.left)
      throw new ChannelError('TOO_LARGE', `${data.length} more bytes do not fit after ${this.#progress}`);
    checkOutput(top);
    this.left -= data.length;
    passData(top, data);
    const room = whenRoom(top, costOf(data.length));
    return room === DONE ? undefined : room;
  }

  protected checkFilled(): void {
    if (this.left > 0 && Number.isFinite(this.left))
      throw new ChannelError('TRUNCATED', `the output ends after ${this.#progress}`);
  }

  get #progress(): string {
    return `${this.#size - this.left} of the section's ${this.#size} bytes`;
  }
}

/** The driver of a section, and the parent's record that one is open. */
export class Section extends Part {
  readonly stack: Stack;
  /** While it is 'closing', the parent's calls wait for it. Once it is 'released', the parent is no longer its concern. */
  #state: 'open' | 'closing' | 'released' = 'open';
  #finished: Promise<void> | undefined;
  readonly #parent: Stack;

  constructor(parent: Stack, shownParent: Channel, direction: Direction, bound: number | Transform) {
    if (typeof bound === 'number') super(parent, direction, bound);
    else {
      const rest = new Part(parent, direction);
      super(new Stack(rest, parent.shownBase, rest), direction);
    }
    this.#parent = parent;
    this.stack = new Stack(this, shownParent, this);
    parent[`${direction}Section`] = this;
  }

  get closing(): boolean {
    return this.#state === 'closing';
  }

  async pushBound(bound: Transform, signal: AbortSignal | undefined): Promise<void> {
    await this.source.scheduler.control(new Push(this.source, bound, signal));
    // A section with nothing in it still needs its bound's trailer.
    if (this.write) await write(this.source, undefined, '');
  }

  /** The opening has failed. */
  async undo(error: unknown): Promise<void> {
    if (this.source === this.#parent) return this.#release();
    // The bound has sent or received, so nobody knows where the parent's stream stands.
    if (this.source.state !== 'open') return this.abort(error);
    await this.#returnSurplus();
    this.#release();
    await closerOf(this.source).abort(error);
  }

  override noteClosing(): void {
    if (this.#state === 'open') this.#state = 'closing';
  }

  end(): Promise<void> {
    this.#finished ??= this.#guard(this.read ? this.#dropRest() : this.#writeEnd());
    return this.#finished;
  }

  close(): MaybePromise<void> {
    const { state, closeReason, writer } = this.stack;
    if (state === 'aborted' || writer.failure) this.abort(closeReason ?? writer.failure?.error);
    const isComplete = this.left === 0 && this.source === this.#parent;
    return isComplete ? this.#release() : this.#finishAndRelease();
  }

  abort(reason: unknown): void {
    if (this.#state === 'released') return;
    this.#release();
    void closerOf(this.#parent).abort(reason);
  }

  /** What was written is finished properly. What was not read is no longer wanted. */
  async closeWithParent(): Promise<void> {
    if (this.read) this.#release();
    await closerOf(this.stack).close(undefined);
  }

  abortWithParent(reason: unknown): void {
    this.#release();
    void closerOf(this.stack).abort(reason);
  }

  protected override readChunk(): MaybePromise<Buffer | null> {
    try {
      const chunk = super.readChunk();
      return isPromise(chunk) ? this.#guard(chunk) : chunk;
    } catch (error) {
      return this.#fail(error);
    }
  }

  protected override writeChunk(data: Buffer): unknown {
    try {
      const room = super.writeChunk(data);
      return isPromise(room) ? this.#guard(room) : room;
    } catch (error) {
      return this.#fail(error);
    }
  }

  async #finishAndRelease(): Promise<void> {
    if (this.#state !== 'released') await this.end();
    this.#release();
    if (this.source !== this.#parent) await closerOf(this.source).abort(undefined);
  }

  async #dropRest(): Promise<void> {
    const { source, stack } = this;
    // A read that the section has started may still be under way.
    if (stack.base.pending) await stack.base.pending;
    if (this.left > MAX_CHUNK) await this.skipBySeeking(this.left);
    while (this.left > 0 && this.#state !== 'released') {
      await paced(super.readChunk());
      stack.closer?.noteProgress();
    }
    if (source === this.#parent || this.#state === 'released') return;
    await source.scheduler.control({ call: 'pop', turn: 'next', run: () => pop(source, undefined, false) });
    await this.#returnSurplus();
  }

  async #writeEnd(): Promise<void> {
    this.checkFilled();
    if (this.source !== this.#parent) await closerOf(this.source).close(undefined);
  }

  /** What the bound has taken and not used is the parent's again. */
  async #returnSurplus(): Promise<void> {
    const { scheduler, top } = this.#parent;
    const { base } = this.source;
    scheduler.cancelAll(scheduler.innerReads, ignore);
    if (base.pending) await base.pending;
    top.buffer.unshift(base.buffer.takeAll());
  }

  #guard<T>(work: PromiseLike<T>): Promise<T> {
    return Promise.resolve(work).catch((error) => this.#fail(error));
  }

  /** Nobody knows where the parent's stream stands after its bound has failed, unless that is because it is closing. */
  #fail(error: unknown): never {
    if (this.read && this.#parent.state !== 'open') this.#release();
    this.abort(error);
    throw error;
  }

  #release(): void {
    const parent = this.#parent;
    if (this.#state === 'released') return;
    this.#state = 'released';
    parent[this.read ? 'readSection' : 'writeSection'] = undefined;
    if (parent.scheduler.reads.first || parent.scheduler.controls.first) parent.scheduler.runSoon();
  }
}
