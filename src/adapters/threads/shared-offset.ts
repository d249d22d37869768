const CLOSED = -1n;

/**
 * A framing reads synchronously, so a worker borrows raw input and decodes it on its own side. This number, in shared
 * memory, says how many of the borrowed bytes have become messages. The host can thus take back exactly the rest at
 * any moment, even from a thread that is busy or has been terminated.
 */
export class SharedOffset {
  constructor(readonly memory: BigInt64Array = new BigInt64Array(new SharedArrayBuffer(8))) {}

  /** Negative once it is closed. */
  get value(): number {
    return Number(Atomics.load(this.memory, 0));
  }

  /** Records that the bytes before `offset` are used. False if the host has taken them back. */
  advance(offset: number): boolean {
    const used = Atomics.load(this.memory, 0);
    if (used === CLOSED) return false;
    return offset <= used || Atomics.compareExchange(this.memory, 0, used, BigInt(offset)) === used;
  }

  /** Refuses any further advance, and returns the last offset. */
  close(): number {
    return Number(Atomics.exchange(this.memory, 0, CLOSED));
  }
}
