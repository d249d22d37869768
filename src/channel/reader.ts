// Reading never waits. It says why it cannot go on, and whatever it waited for runs the scheduler again.
import { Cursor } from './buffer/cursor.js';
import { ChannelError } from './errors.js';
import { MAX_CHUNK } from './input-history.js';
import type { ReadRequest } from './read-requests.js';
import type { Stack } from './stack.js';
import type { ByteStage } from './stage.js';
import { costOf, spend } from './time-budget.js';
import type { TransformStage } from './transform-stage.js';

/** A read waits for a 'peer', which may never send, or is only 'busy' with work that ends by itself. */
export type Wait = 'busy' | 'peer';
/** Input ends at the base, or at a layer that lets no more through. */
export type End = 'base-end' | 'layer-end';
export type FillResult = 'more' | Wait | End;

/** Calling a layer costs about as much as passing it this many bytes. */
const CALL_COST_BYTES = 64;

export function isWait(result: string): result is Wait {
  return result === 'busy' || result === 'peer';
}

/** Brings input up through the stages, for one read at a time. */
export class Reader {
  /** How the last attempt to fill a buffer came out. */
  lastFill: FillResult = 'more';
  /** The stage that the read is busy with. Starting there again keeps a deep stack of slow layers linear. */
  resumeAt: ByteStage | undefined;
  /** Whether a layer was ever pushed that has a `rest`. */
  hasRest = false;
  readonly cursor: Cursor = new Cursor();
  readonly stack: Stack;
  #interruption: unknown;

  constructor(stack: Stack) {
    this.stack = stack;
  }

  /** The result of a read of `stage`'s output, or undefined if it must wait. */
  attempt<T>(request: ReadRequest<T>, stage: ByteStage, signal: AbortSignal | undefined): T | undefined {
    const { scheduler } = this.stack;
    scheduler.depth++;
    try {
      let value = request.admit(this.stack);
      if (value === undefined) value = request.take(stage.buffer, this);
      if (value === undefined) value = this.#fillFor(request, stage, signal);
      if (value === undefined) return undefined;
      if (scheduler.work > 0) spend(scheduler.work);
      scheduler.work = 0;
      return value;
    } finally {
      scheduler.depth--;
    }
  }

  /** Rejects the read that waits for a peer, if there is one. */
  interrupt(error: unknown): void {
    if (this.lastFill !== 'peer') return;
    this.#interruption = error;
    this.stack.scheduler.runSoon();
  }

  /** The read is over. If it was still waiting, the layers are told so. */
  endWait(): void {
    const wasWaiting = isWait(this.lastFill);
    this.lastFill = 'more';
    this.#interruption = this.resumeAt = undefined;
    if (!wasWaiting) return;
    for (let stage = this.stack.top; stage.below; stage = stage.below) stage.noteReadGivenUp();
    this.#rest();
  }

  /** A read has told of the end, so the next asks the base again. */
  passEnd(): void {
    if (this.lastFill === 'base-end') this.stack.base.ended = false;
  }

  /** A file may yet grow, but what is left of a record must not run into the next. */
  truncated(problem: string): ChannelError {
    if (!this.stack.hasRecords || this.stack.top.buffer.length === 0) this.passEnd();
    return new ChannelError('TRUNCATED', problem);
  }

  #fillFor<T>(request: ReadRequest<T>, stage: ByteStage, signal: AbortSignal | undefined): T | undefined {
    const { stack } = this;
    try {
      for (;;) {
        const interruption = this.#interruption;
        if (interruption) {
          this.endWait();
          throw interruption;
        }
        this.lastFill = 'more';
        let result = this.#fill(stage);
        if (result === 'base-end' && stack.hasRecords && !stack.handshake) result = this.#clearAfterRecord();
        this.lastFill = result;
        if (result !== 'more') this.cursor.release();
        if (signal?.aborted) throw signal.reason;
        if (isWait(result)) return undefined;
        const value =
          result === 'more' ? request.take(stage.buffer, this) : request.takeAtEnd(stage.buffer, this);
        if (value !== undefined) return value;
      }
    } finally {
      if (!isWait(this.lastFill)) this.#rest();
    }
  }

  /** Adds to the head of `top`'s buffer. It walks down to a stage that has something to work on, and up with the output. */
  #fill(top: ByteStage): FillResult {
    if (top.buffer.widen()) return 'more';
    const { scheduler } = this.stack;
    let stage = this.resumeAt ?? top;
    /** Set while the stage below has ended. */
    let end: End | undefined;
    /** The stages up to this one are just waiting for a chunk. */
    let readyUpTo = stage;
    this.resumeAt = undefined;
    for (const before = top.buffer.length; top.buffer.length === before; ) {
      if (stage !== top && stage.buffer.length > 0) {
        stage = stage.above as TransformStage;
        end = undefined;
      } else if (stage.below && !end) {
        readyUpTo = stage;
        while (stage.below !== undefined && stage.below.buffer.length === 0 && stage.ready)
          stage = stage.below;
      }
      if (scheduler.mustWait()) return 'busy';
      const result = stage.below ? stage.step(end) : stage.step();
      if (result === 'more') continue;
      if (result === 'chunk') stage = this.#climb(stage as TransformStage, readyUpTo.depth);
      else if (result === 'input') stage = readyUpTo = stage.below as ByteStage;
      else if (stage === top || isWait(result)) {
        if (result === 'busy' && stage.below) this.resumeAt = stage;
        return result;
      } else {
        stage = stage.above as TransformStage;
        end = result;
        continue;
      }
      end = undefined;
    }
    return 'more';
  }

  /** Takes one chunk up for as long as each layer answers at once, without buffering it. Returns the stage that it reached. */
  #climb(first: TransformStage, maxDepth: number): TransformStage {
    const { scheduler } = this.stack;
    let stage = first;
    let chunk = stage.takeChunk();
    let { length } = chunk;
    const size = length;
    for (let output = stage.read(chunk, length); output !== undefined; output = stage.read(chunk, length)) {
      const { buffer } = stage;
      if (output !== chunk) {
        chunk = output;
        length = output.length;
      }
      if (stage.depth >= maxDepth || buffer.length > 0 || length > MAX_CHUNK || scheduler.paused) {
        buffer.push(chunk);
        break;
      }
      buffer.offset += length;
      stage = stage.above as TransformStage;
    }
    const layers = stage.depth - first.depth + 1;
    scheduler.work += costOf((size + CALL_COST_BYTES) * layers);
    return stage;
  }

  #clearAfterRecord(): FillResult {
    for (const stage of this.stack.transforms()) {
      stage.clearRecord();
      if (stage.pending) return 'busy';
    }
    return 'base-end';
  }

  /** Tells the layers that no read is waiting, so that they can stop what their `limit` started. */
  #rest(): void {
    if (!this.hasRest) return;
    for (const stage of this.stack.transforms()) {
      try {
        if (stage.has('limit')) stage.layer.rest?.(stage.handle);
      } catch {
        // The read has its outcome already.
      }
    }
  }
}
