/**
 * A command is in a session of its own, where the system discards SIGTSTP and lets it read any terminal.
 * So it stops itself where a plain command would be stopped. The master tells the client, which stops its job.
 */
import { fstatSync } from 'node:fs';
import { syncBuiltinESMExports } from 'node:module';
import { constants } from 'node:os';
import type { ReadStream } from 'node:tty';
import { guardTerminal } from '../../../platform/standard-streams.js';
import { errnoError } from '../system/libc.js';
import { catches, processInfo } from '../system/processes.js';
import { replaceableStdio } from './stdio.js';

/** A job whose shell has left it is woken as often as it stops. The system answers its reads with EIO. */
const MAX_STOPS = 100;
/** The device /dev/tty, which stands for the controlling terminal of whoever opened it. */
const DEV_TTY = 0x500;

/** In raw mode Ctrl-Z is only a key, so readline and full-screen programs send themselves SIGTSTP. */
function replaceOwnSuspend(replacement: 'SIGSTOP' | 'SIGCONT', afterwards: () => void): void {
  const kill = process.kill.bind(process);
  process.kill = (pid, signal) => {
    const isSuspend = signal === 'SIGTSTP' || signal === constants.signals.SIGTSTP;
    const isOwn = pid === 0 || Math.abs(pid) === process.pid;
    if (!isSuspend || !isOwn || process.listenerCount('SIGTSTP') > 0) return kill(pid, signal);
    kill(pid, replacement);
    afterwards();
    return true;
  };
  syncBuiltinESMExports();
}

/** Keeps a job in the background from taking the shell's keys, or changing its terminal. */
function stopInBackground(stdin: ReadStream, clientPid: number): void {
  guardTerminal(stdin, () => {
    for (let stops = 0; processInfo(clientPid).job === 'background'; stops++) {
      if (stops === MAX_STOPS) return !stdin.destroy(errnoError(constants.errno.EIO, 'read'));
      process.kill(process.pid, 'SIGSTOP');
    }
    return true;
  });
}

/** Makes this command part of its client's job. Call it once the client's descriptors are in place. */
export function joinJob(clientPid: number): void {
  // Only a client that forwards signals, under a shell, would wake us again.
  const client = processInfo(clientPid);
  const canStop = client.job !== 'no terminal' && catches(clientPid, 'SIGTSTP');
  let terminal: ReadStream | undefined;
  replaceableStdio().onTerminalInput = (stdin) => {
    terminal = stdin;
    if (canStop && [client.terminal, DEV_TTY].includes(fstatSync(0).rdev)) stopInBackground(stdin, clientPid);
  };
  // A command that cannot stop must not wait for its SIGCONT for ever.
  replaceOwnSuspend(canStop ? 'SIGSTOP' : 'SIGCONT', () => {
    // Readline pauses its input on SIGCONT, and a question that was open would never get its answer.
    if (terminal?.readableFlowing) process.once('SIGCONT', () => terminal?.resume());
  });
}
