// A shell stops its loop at Ctrl-C only if the command died of the signal, so an exit status will not do.
import { constants } from 'node:os';
import { within } from '../../helpers/waiting.js';

/** SIGBREAK is Ctrl-Break on Windows. Elsewhere it never comes. */
const SIGNALS = ['SIGINT', 'SIGTERM', 'SIGHUP', 'SIGQUIT', 'SIGBREAK'] as const;

/** Output that nobody reads must not keep a signal from ending the process. */
const FINISH_TIMEOUT_MS = 2000;

const cleanups: (() => void)[] = [];
let finishWork: (() => Promise<unknown>) | undefined;

/** Runs `cleanup` when the process ends, be it by an exit or a signal. */
export function atExit(cleanup: () => void): void {
  // Until there is something to do, a signal needs no turn of the event loop to take effect.
  if (cleanups.push(cleanup) > 1) return;
  process.once('exit', cleanUp);
  for (const signal of SIGNALS) process.on(signal, onSignal);
}

/** Lets `work` finish before a signal ends the process. A second signal does not wait. */
export function beforeSignalEnds(work: () => Promise<unknown>): void {
  finishWork = work;
  atExit(() => {});
}

function onSignal(signal: NodeJS.Signals): void {
  const work = finishWork;
  finishWork = undefined;
  if (work) void within(FINISH_TIMEOUT_MS, work()).then(() => dieOf(signal));
  else dieOf(signal);
}

/** Ends this process as the signal ends any other. */
export function dieOf(signal: NodeJS.Signals): void {
  cleanUp();
  process.removeAllListeners(signal);
  // Windows cannot send most signals, and a container's first process ignores those that it does not handle.
  if (process.platform !== 'win32') process.kill(process.pid, signal);
  process.exit(128 + constants.signals[signal]);
}

function cleanUp(): void {
  for (const cleanup of cleanups.splice(0)) cleanup();
}

/** Resolves at the first request to stop. A second one of the same kind ends the process at once. */
export function untilSignalled(): Promise<NodeJS.Signals> {
  return new Promise((resolve) => {
    for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP', 'SIGBREAK']) process.once(signal, resolve);
  });
}
