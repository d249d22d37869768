import { constants } from 'node:os';
import { hasCode } from '../../../helpers/errors.js';
import { readProc } from '../../../platform/descriptors.js';

/** What Linux tells of a process. */
interface ProcessInfo {
  state: 'running' | 'stopped' | 'ended';
  /** The device number of its controlling terminal, or 0. */
  terminal: number;
  /** Where its job stands on that terminal. */
  job: 'foreground' | 'background' | 'no terminal';
}

/** What /proc says of a process. One that is not there has ended. */
export function processInfo(pid: number): ProcessInfo {
  const stat = readProc(pid, 'stat');
  // The program's name comes before these fields, and may hold any character.
  const [letter, , group, , terminal = 0, foreground = 0] = stat.slice(stat.lastIndexOf(')') + 2).split(' ');
  return {
    state: letter === 'T' ? 'stopped' : !letter || letter === 'Z' || letter === 'X' ? 'ended' : 'running',
    terminal: Number(terminal),
    job: Number(foreground) <= 0 ? 'no terminal' : group === foreground ? 'foreground' : 'background',
  };
}

/** Whether the process has a handler for the signal. */
export function catches(pid: number, signal: NodeJS.Signals): boolean {
  const [, mask = '0'] = /^SigCgt:\s*(\w+)/m.exec(readProc(pid, 'status')) ?? [];
  return ((BigInt(`0x${mask}`) >> BigInt(constants.signals[signal] - 1)) & 1n) === 1n;
}

/** The status that a shell gives a process ended by this signal. */
export function statusOfSignal(signal: NodeJS.Signals): number {
  return 128 + constants.signals[signal];
}

/** Signals a process, or a group if `pid` is negative. Returns false if there is none. */
export function signalProcess(pid: number, signal: NodeJS.Signals): boolean {
  try {
    return process.kill(pid, signal);
  } catch (error) {
    if (hasCode(error, 'ESRCH', 'EPERM')) return false;
    throw error;
  }
}

/** Signals a command and its children, as a terminal would. Zeus's own commands lead no group. */
export function signalJob(pid: number, signal: NodeJS.Signals): void {
  if (!signalProcess(-pid, signal)) signalProcess(pid, signal);
}
