import { Buffer } from 'node:buffer';
import { EMPTY, MIB } from '../helpers/bytes.js';
import { ByteQueue } from './buffer/byte-queue.js';
import { broken, checkLength } from './contract.js';

const MAX_IDLE_CALLS = 100;
/** The most input that a layer can give back after it has taken it. */
export const MAX_REWIND: number = MIB;
/** The most that one `read` is given, so that what it leaves unused can always go back. */
export const MAX_CHUNK: number = MAX_REWIND / 4;

/** What a transform has taken from below, as far as a pop or a failure may have to restore it. */
export class InputHistory {
  /** The input of the call in progress. */
  chunk: Buffer = EMPTY;
  /** How much output that call has made. */
  made = 0;
  /** What that call has declared unused, if it has ended the input. */
  unused: Buffer | undefined;
  /** Input taken by earlier calls. */
  total = 0;
  /**
   * For a `oneToOne` layer, the input behind its latest output; absent while it has only returned its own chunks.
   * For any other, all of its input, until it has made output or taken too much.
   */
  recent: ByteQueue | undefined;
  readonly #oneToOne: boolean;
  /** Whether a failure can give back all that was ever taken. */
  #isWhole = true;
  /** How much input came after the last output. */
  #silent = 0;
  #idleCalls = 0;

  constructor(oneToOne: boolean) {
    this.#oneToOne = oneToOne;
  }

  /** Checks a layer's claim that it has not used the last bytes that it took. */
  checkUnused(unused: Buffer): Buffer {
    const most = Math.min(this.total + this.chunk.length, MAX_REWIND);
    if (unused.length <= most) return unused;
    throw broken(`endInput gives back ${unused.length} bytes, but at most ${most} can be`);
  }

  /** The same in a call of `read` or `drain`, at whose end they go back. */
  leaveUnused(unused: Buffer): void {
    if (this.checkUnused(unused).length > 0 || !this.unused) this.unused = unused;
  }

  /** If `data` is the tail of the chunk in hand, it counts as never taken. */
  untake(data: Buffer): boolean {
    if (!endsWith(this.chunk, data)) return false;
    this.chunk = this.chunk.subarray(0, this.chunk.length - data.length);
    return true;
  }

  /** The layer has got somewhere with its input, so a failure cannot give all of that back. */
  commit(): void {
    this.#silent = this.#idleCalls = 0;
    this.#isWhole = false;
    if (!this.#oneToOne) this.recent = undefined;
  }

  /** Holds a `oneToOne` layer to its claim, and keeps the input that `output` stands for. */
  keepInputOf(output: Buffer, last: boolean): void {
    const { chunk, made, unused } = this;
    const total = made + output.length;
    checkLength(chunk.length - (last && unused ? unused.length : 0), total, last);
    if (output === chunk && !this.recent) return;
    this.recent ??= new ByteQueue();
    this.recent.push(output.length === chunk.length ? chunk : chunk.subarray(made, total));
  }

  /** Ends a call that returned its own chunk, if there is no more to it than that. */
  settleUnchanged(output: unknown, size: number): boolean {
    if (output !== this.chunk || this.unused !== undefined || this.recent !== undefined) return false;
    this.total += size;
    this.#silent = this.#idleCalls = 0;
    this.#isWhole = false;
    this.chunk = EMPTY;
    return true;
  }

  /** Ends a call that succeeded, and returns what goes back below. */
  settle(): Buffer {
    const { chunk, made, unused = EMPTY } = this;
    // A layer that takes nothing and makes nothing would be called with the same bytes for ever.
    if (made > 0 || chunk.length > 0) this.#idleCalls = 0;
    else if (++this.#idleCalls > MAX_IDLE_CALLS) throw broken('read keeps putting back all that it is given');
    this.total += chunk.length - unused.length;
    const silent = made > 0 ? 0 : this.#silent + chunk.length - unused.length;
    if (made > 0 || silent > MAX_REWIND || this.unused) this.commit();
    this.#silent = silent;
    if (this.#isWhole && !this.#oneToOne) {
      this.recent ??= new ByteQueue();
      this.recent.push(chunk);
    }
    this.#endCall();
    return unused;
  }

  /** Ends a call that failed: what goes back below, and whether any input is lost. */
  refund(mayHoldInput: boolean): { bytes: Buffer; lost: boolean } {
    const { chunk, made, unused, recent } = this;
    const isWhole = this.#isWhole && made === 0;
    const lost = made > 0 || this.#silent > 0 || mayHoldInput;
    this.commit();
    this.#endCall();
    if (this.#oneToOne) return { bytes: chunk.subarray(made), lost: false };
    if (isWhole) return { bytes: Buffer.concat([recent?.takeAll() ?? EMPTY, chunk]), lost: false };
    return unused ? { bytes: unused, lost: false } : { bytes: made > 0 ? EMPTY : chunk, lost };
  }

  #endCall(): void {
    this.chunk = EMPTY;
    this.made = 0;
    this.unused = undefined;
  }
}

export function endsWith(data: Buffer, tail: Buffer): boolean {
  return tail.length <= data.length && tail.equals(data.subarray(data.length - tail.length));
}
