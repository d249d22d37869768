import { Buffer } from 'node:buffer';
import { isBytes, kindOf, toBuffer } from '../helpers/bytes.js';
import { broken } from './contract.js';
import type { FillResult } from './reader.js';
import type { Stack } from './stack.js';
import { Stage } from './stage.js';
import { costOf } from './time-budget.js';

/** The bottom stage. It reads the driver; writer.ts writes to it. */
export class BaseStage extends Stage {
  readonly below: undefined = undefined;
  readonly depth = 0;
  /** Whether the driver has been read since its position last matched the reader's. */
  touched = false;
  /** The driver has returned null, and no reader has been told yet. The end is not final, since a file may grow. */
  ended = false;

  constructor(stack: Stack) {
    super(stack, 'base');
    this.readable = stack.driver.read !== undefined;
    this.writable = stack.driver.write !== undefined;
  }

  get waitsForPeer(): boolean {
    return this.stack.driver.waitsForPeer ?? !this.stack.seekable;
  }

  /** Does the next thing that brings input. */
  step(): FillResult {
    const { stack } = this;
    if (this.readFailure) throw this.readFailure.error;
    if (this.ended) return 'base-end';
    if (this.pending) return this.waitsForPeer ? 'peer' : 'busy';
    if (stack.seekable) {
      // It has one position, so it is read only when its output is done.
      stack.writer.pump();
      if (stack.isMovingPosition || !stack.writer.idle) return 'busy';
    }
    this.touched = true;
    try {
      const chunk = stack.driver.read?.();
      if (chunk instanceof Buffer) this.#add(chunk);
      else this.whenSettled(chunk, this.#accept);
    } catch (error) {
      this.failRead(error);
    }
    return 'more';
  }

  override restart(offset: number): void {
    super.restart(offset);
    this.readFailure = undefined;
    this.ended = this.touched = false;
  }

  protected failRead(error: unknown): void {
    this.readFailure = { error };
    this.stack.tracer?.emit('error', this, { error });
  }

  #accept(chunk: unknown): void {
    if (isBytes(chunk)) return void this.#add(toBuffer(chunk));
    if (chunk !== null) throw broken(`the driver's read returned ${kindOf(chunk)}, not bytes or null`);
    this.ended = true;
    this.stack.tracer?.emit('end', this, { direction: 'read' });
  }

  #add(data: Buffer): void {
    const { scheduler, tracer } = this.stack;
    const { length } = data;
    scheduler.work += costOf(length);
    this.bytesRead += length;
    if (length > 0) tracer?.emit('read', this, { data });
    this.buffer.push(data);
  }
}
