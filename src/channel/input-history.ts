import { EMPTY, MIB } from '../helpers/bytes.js';
import { ByteQueue } from './buffer/byte-queue.js';
import { broken } from './contract.js';

const MAX_IDLE_CALLS = 100;
/** The most input that a layer can give back after it has taken it. */
export const MAX_GIVEN_BACK: number = MIB;
/** The most that one `read` is given, so that what it leaves unused can always go back. */
export const MAX_CHUNK: number = MAX_GIVEN_BACK / 4;

/** Keeps track of what a layer has taken, so that a failure loses as little as it can. */
export class TakenInput {
  /** The input of the call in progress. */
  chunk: Buffer = EMPTY;
  /** How much output that call has made. */
  made = 0;
  /** What that call has declared unused, if it has ended the input. */
  unused: Buffer | undefined;
  /** Input taken by earlier calls. */
  total = 0;
  /** How much of that came after the last output. */
  #silent = 0;
  /** All of that, for as long as there has been no output and it is not too much. */
  #everything: ByteQueue | undefined = new ByteQueue();
  #idleCalls = 0;

  /** Checks a layer's claim that it has not used the last bytes that it took. */
  checkUnused(unused: Buffer): Buffer {
    const most = Math.min(this.total + this.chunk.length, MAX_GIVEN_BACK);
    if (unused.length <= most) return unused;
    throw broken(`endInput gives back ${unused.length} bytes, but at most ${most} can be`);
  }

  /** The same in a call of `read` or `drain`, at whose end they go back. */
  leaveUnused(unused: Buffer): void {
    if (this.checkUnused(unused).length > 0 || !this.unused) this.unused = unused;
  }

  /** If `data` is the tail of the chunk in hand, it counts as never taken. */
  untake(data: Buffer): boolean {
    const kept = this.chunk.length - data.length;
    if (kept < 0 || !data.equals(this.chunk.subarray(kept))) return false;
    this.chunk = this.chunk.subarray(0, kept);
    return true;
  }

  /** A layer that takes nothing and makes nothing would be called with the same bytes for ever. */
  checkProgress(): void {
    if (this.made > 0 || this.chunk.length > 0) this.#idleCalls = 0;
    else if (++this.#idleCalls > MAX_IDLE_CALLS) throw broken('read keeps putting back all that it is given');
  }

  /** Output has come by another way than a method's result, so not all input could be given back after a failure. */
  noteOutput(): void {
    this.#silent = this.#idleCalls = 0;
    this.#everything = undefined;
  }

  /** Closes the account of a call that returned its own chunk. */
  settleUnchanged(): void {
    this.total += this.chunk.length;
    this.noteOutput();
    this.chunk = EMPTY;
  }

  /** Closes the account of a call that succeeded. */
  settle(): void {
    const { chunk } = this;
    const kept = chunk.length - (this.unused?.length ?? 0);
    this.total += kept;
    this.#silent = this.made > 0 ? 0 : this.#silent + kept;
    if (this.made > 0 || this.#silent > MAX_GIVEN_BACK || this.unused) this.#everything = undefined;
    this.#everything?.push(chunk);
    this.#endCall();
  }

  /** Closes the account of a call that failed: what goes back below, and whether any input is lost. */
  refund(oneToOne: boolean, mayHoldInput: boolean): { bytes: Buffer; lost: boolean } {
    const { chunk, made, unused } = this;
    const everything = this.#everything;
    this.#everything = undefined;
    this.#endCall();
    if (oneToOne) return { bytes: chunk.subarray(made), lost: false };
    if (made === 0 && everything) return { bytes: Buffer.concat([everything.takeAll(), chunk]), lost: false };
    if (unused) return { bytes: unused, lost: false };
    return { bytes: made > 0 ? EMPTY : chunk, lost: made > 0 || this.#silent > 0 || mayHoldInput };
  }

  #endCall(): void {
    this.chunk = EMPTY;
    this.made = 0;
    this.unused = undefined;
  }
}
