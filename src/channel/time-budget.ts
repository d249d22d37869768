// Work that never waits, or waits only for settled promises, would starve timers and abort signals.
// All channels share one time slice, as they share one event loop.
import { nowMs, setImmediate } from '../helpers/turns.js';

const SLICE_MS = 4;
/** A unit of work is one small step or one KiB. The clock is read once in this many. */
export const UNITS_PER_LOOK = 64;

let credit = UNITS_PER_LOOK;
let sliceEnd = 0;
let overdue = false;
let turn: Promise<void> | undefined;

export function costOf(bytes: number): number {
  return 1 + (bytes >>> 10);
}

/** Accounts for some work, and tells whether the caller should now wait for `nextTurn`. */
export function spend(units: number): boolean {
  credit -= units;
  return credit > 0 ? overdue : lookAtClock();
}

/** Resolves when the event loop has had its turn. */
export function nextTurn(): Promise<void> {
  turn ??= new Promise((resolve) => {
    sliceEnd = nowMs() + SLICE_MS;
    setImmediate(() => {
      turn = undefined;
      overdue = false;
      resolve();
    });
  });
  return turn;
}

/** Holds a result back for a turn of the event loop when one is overdue. */
export function paced<T>(value: T): T | Promise<T> {
  return spend(1) ? nextTurn().then(() => value) : value;
}

function lookAtClock(): boolean {
  credit = UNITS_PER_LOOK;
  if (turn) overdue = nowMs() > sliceEnd;
  else void nextTurn();
  return overdue;
}
