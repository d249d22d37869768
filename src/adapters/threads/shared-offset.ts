// A framing reads synchronously, so a guest borrows raw input and parses it on its own side. The ledger is one
// number in shared memory: how many of the borrowed bytes have become messages. The owner can thus take back
// exactly the rest at any moment, even from a thread that is busy or has been terminated.

const SETTLED = -1n;

export function openLedger(): BigInt64Array {
  return new BigInt64Array(new SharedArrayBuffer(8));
}

/** The bytes used so far, or undefined once the ledger is settled. */
export function usedBytes(ledger: BigInt64Array): number | undefined {
  const used = Atomics.load(ledger, 0);
  return used === SETTLED ? undefined : Number(used);
}

/** Records that the bytes before `offset` are used. False if it is too late for that. */
export function claim(ledger: BigInt64Array, offset: number): boolean {
  const used = Atomics.load(ledger, 0);
  if (used === SETTLED) return false;
  return offset <= used || Atomics.compareExchange(ledger, 0, used, BigInt(offset)) === used;
}

/** Stops further claims, and returns the bytes used. */
export function settle(ledger: BigInt64Array): number {
  return Number(Atomics.exchange(ledger, 0, SETTLED));
}
