import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { closeSync, constants, openSync } from 'node:fs';
import { Socket } from 'node:net';
import { join } from 'node:path';
import type { Readable, Writable } from 'node:stream';
import { ignore, within } from '../../../helpers/waiting.js';
import { socketsHaveDescriptors } from '../../../platform/descriptors.js';
import { openForSocket } from '../../../platform/handover.js';
import type { ToolFolder } from './folder.js';

export interface Exit {
  readonly status: number | null;
  readonly signal: NodeJS.Signals | null;
}

/** Gently is SIGTERM, and SIGKILL if the process is still there after two seconds. */
export type Ending = 'gently' | 'at once';

/** The tool's process, or its launcher's, with whatever that has started. */
export interface ToolProcess {
  readonly pid: number;
  readonly stdin: Writable | undefined;
  /** Its stdout, and then its stderr if that is a pipe of its own. None if it has ours. */
  readonly pipes: readonly Readable[];
  readonly exited: Promise<Exit>;
  end(how: Ending): void;
}

export interface ProcessOptions {
  commandLine: readonly string[];
  cwd: string | undefined;
  env: NodeJS.ProcessEnv | undefined;
  stdin: 'inherit' | 'ignore' | 'pipe';
  /** How many pipes its stdout and stderr get. With none, it has ours. */
  pipes: 0 | 1 | 2;
  /** Whether it may prompt on our terminal. */
  terminal: boolean;
  /** A launcher is always ended gently: after SIGKILL, srun would leave its job running. */
  isLauncher: boolean;
}

const SIGTERM_TIMEOUT_MS = 2000;
/** A background job of the tool's may hold its pipes open for ever. */
const LAST_OUTPUT_TIMEOUT_MS = 200;
const STREAMS = ['stdout', 'stderr'];

export async function startProcess(options: ProcessOptions, folder: ToolFolder): Promise<ToolProcess> {
  const [command = '', ...args] = options.commandLine;
  const fifos = await openFifos(folder, options.pipes);
  const [stdout = options.pipes > 0 ? 'pipe' : 'inherit', stderr = stdout] = fifos.map(({ write }) => write);
  // Node starts a process group only with a new session, which has no terminal to offer a prompt on.
  const detached = !options.terminal && process.platform !== 'win32';
  try {
    const { cwd, env } = options;
    const child = spawn(command, args, { cwd, env, detached, stdio: [options.stdin, stdout, stderr] });
    // This rejects with the reason why there is no process.
    if (child.pid === undefined) await once(child, 'spawn');
    const pid = child.pid as number;
    // The whole group, so that a wrapper takes its tool along.
    const target = detached ? -pid : pid;
    folder.watch(target);
    let over = false;
    const signal = (name: NodeJS.Signals): void => {
      try {
        if (!over) process.kill(target, name);
      } catch {
        // Nothing is left to stop.
      }
    };
    const exited = new Promise<Exit>((resolve) => {
      child.once('exit', (status, name) => {
        // After a clean exit, what is left was put in the background on purpose.
        if (detached && status !== 0) signal('SIGKILL');
        over = true;
        resolve({ status, signal: name });
      });
    });
    const pipes = [...fifos.map(({ read }) => read), child.stdout, child.stderr].filter(
      (pipe) => pipe !== null,
    );
    const end = async (how: Ending): Promise<void> => {
      if (how === 'gently' || options.isLauncher) {
        signal('SIGTERM');
        if (await within(SIGTERM_TIMEOUT_MS, exited)) return;
      }
      signal('SIGKILL');
    };
    return { pid, stdin: child.stdin?.on('error', ignore), pipes, exited, end };
  } catch (error) {
    for (const { read } of fifos) read.destroy();
    throw error;
  } finally {
    for (const { write } of fifos) closeSync(write);
  }
}

/** Resolves when the pipes of a process that has exited have given their last. */
export async function drained(pipes: readonly Readable[]): Promise<void> {
  const open = pipes.filter((pipe) => !pipe.closed);
  for (const pipe of open) pipe.resume();
  await within(
    LAST_OUTPUT_TIMEOUT_MS,
    Promise.all(open.map((pipe) => new Promise((end) => pipe.once('close', end)))),
  );
  // A timer may fire before the event loop has looked at the pipes.
  await new Promise(setImmediate);
}

/** Node's own pipes are sockets, which a tool cannot open as /dev/stdout. They serve only where FIFOs cannot. */
async function openFifos(folder: ToolFolder, count: number): Promise<{ read: Readable; write: number }[]> {
  const names = STREAMS.slice(0, count);
  if (count === 0 || !socketsHaveDescriptors() || !(await folder.tryFifos(...names))) return [];
  const fifos = names.map(async (name) => {
    const path = join(folder.path, name);
    const pipe = await openForSocket(path, constants.O_RDONLY | constants.O_NONBLOCK);
    const write = openSync(path, constants.O_WRONLY);
    return { read: new Socket({ fd: pipe.release(), writable: false }), write };
  });
  return Promise.all(fifos);
}
