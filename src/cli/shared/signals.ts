// A shell stops its loop at Ctrl-C only if the command died of the signal, so an exit status will not do.
import { constants } from 'node:os';
import { within } from '../../helpers/waiting.js';

const SIGNALS = ['SIGINT', 'SIGTERM', 'SIGHUP', 'SIGQUIT'] as const;

/** Output that nobody reads must not keep a signal from ending the process. */
const LAST_WORDS_MS = 2000;

const chores: (() => void)[] = [];
let lastWords: (() => Promise<unknown>) | undefined;

/** Runs `chore` when the process ends, be it by an exit or a signal. */
export function atExit(chore: () => void): void {
  // Until there is something to do, a signal needs no turn of the event loop to take effect.
  if (chores.push(chore) > 1) return;
  process.once('exit', doChores);
  for (const signal of SIGNALS) process.on(signal, onSignal);
}

/** Lets `work` finish before a signal ends the process. A second signal does not wait. */
export function beforeSignalEnds(work: () => Promise<unknown>): void {
  lastWords = work;
  atExit(() => {});
}

function onSignal(signal: NodeJS.Signals): void {
  const work = lastWords;
  lastWords = undefined;
  if (work) void within(LAST_WORDS_MS, work()).then(() => dieOf(signal));
  else dieOf(signal);
}

function dieOf(signal: NodeJS.Signals): void {
  doChores();
  process.off(signal, onSignal).kill(process.pid, signal);
  // A container's first process is deaf to signals that it does not handle.
  process.exit(128 + constants.signals[signal]);
}

function doChores(): void {
  for (const chore of chores.splice(0)) chore();
}
