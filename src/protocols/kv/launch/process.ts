import { type ChildProcess, execFile, type StdioOptions, spawn } from 'node:child_process';
import { once } from 'node:events';
import { closeSync, constants, openSync } from 'node:fs';
import { Socket } from 'node:net';
import { join } from 'node:path';
import type { Readable, Writable } from 'node:stream';
import { nextTurn } from '../../../helpers/turns.js';
import { ignore, within } from '../../../helpers/waiting.js';
import { openForSocket } from '../../../platform/handover.js';
import { socketsHaveDescriptors } from '../../../platform/runtime.js';
import type { ExitReason } from '../errors.js';
import type { ToolFolder } from './folder.js';
import { windowsCommand } from './windows.js';

export interface Exit {
  readonly status: number | null;
  readonly signal: string | null;
  /** Set where the status and the signal do not tell. */
  readonly reason?: ExitReason | undefined;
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
  end(how: Ending, reason?: 'killed' | 'timeout'): Promise<void>;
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
  /** ssh or a launcher is always ended gently: after SIGKILL, srun would leave its job running. */
  kind: 'tool' | 'launcher' | 'ssh';
  timeoutMs?: number | undefined;
}

const SIGTERM_TIMEOUT_MS = 2000;
/** A background job of the tool's may hold its pipes open for ever. */
const LAST_OUTPUT_TIMEOUT_MS = 200;
const SSH_FAILURE = 255;
const STREAMS = ['stdout', 'stderr'];

/** With a `folder`, the process gets real pipes, and does not outlive this one. */
export async function startProcess(options: ProcessOptions, folder?: ToolFolder): Promise<ToolProcess> {
  const { commandLine, cwd, env } = options;
  const onWindows = process.platform === 'win32';
  const { command, args, verbatim } = onWindows
    ? windowsCommand(commandLine, options)
    : { command: commandLine[0] as string, args: commandLine.slice(1), verbatim: false };
  const fifos = folder ? await openFifos(folder, options.pipes) : [];
  const [stdout = options.pipes > 0 ? 'pipe' : 'inherit', stderr = stdout] = fifos.map(({ write }) => write);
  // Node starts a process group only with a new session, which has no terminal to offer a prompt on.
  const detached = !options.terminal && !onWindows;
  try {
    const stdio = [options.stdin, stdout, stderr] satisfies StdioOptions;
    const child = spawn(command, args, { cwd, env, detached, stdio, windowsVerbatimArguments: verbatim });
    // This rejects with the reason why there is no process.
    if (child.pid === undefined) await once(child, 'spawn');
    const pid = child.pid as number;
    // The whole group, so that a wrapper takes its tool along.
    const target = detached ? -pid : pid;
    folder?.watch(target);
    const pipes = [...fifos.map(({ read }) => read), child.stdout, child.stderr].filter(
      (pipe) => pipe !== null,
    );
    return { pid, stdin: child.stdin?.on('error', ignore), pipes, ...control(child, target, options) };
  } catch (error) {
    for (const { read } of fifos) read.destroy();
    throw error;
  } finally {
    for (const { write } of fifos) closeSync(write);
  }
}

function control(
  child: ChildProcess,
  target: number,
  { kind, timeoutMs }: ProcessOptions,
): Pick<ToolProcess, 'exited' | 'end'> {
  let isOver = false;
  /** What we did to end it. */
  let ending: Exit | undefined;

  function signal(name: NodeJS.Signals): void {
    if (isOver) return;
    // Windows has no process groups, and the tool behind a batch file would outlive cmd.exe.
    if (process.platform === 'win32') {
      execFile('taskkill', ['/pid', String(target), '/t', '/f'], (error) => error && child.kill());
      return;
    }
    try {
      process.kill(target, name);
    } catch {
      // Nothing is left to stop.
    }
  }

  function exitOf(status: number | null, name: string | null): Exit {
    // The status of ssh or a launcher says only that it was stopped.
    if (ending && kind !== 'tool' && status !== 0) return ending;
    const lostLink = kind === 'ssh' && (status === SSH_FAILURE || name !== null);
    return { status, signal: name, reason: ending?.reason ?? (lostLink ? 'link' : undefined) };
  }

  const exited = new Promise<Exit>((resolve) => {
    child.once('exit', (status, name) => {
      // After a clean exit, what is left was put in the background on purpose.
      if (target < 0 && status !== 0) signal('SIGKILL');
      isOver = true;
      clearTimeout(deadline);
      resolve(exitOf(status, name));
    });
  });

  const end: ToolProcess['end'] = async (how, reason = 'killed') => {
    ending ??= { status: null, signal: how === 'gently' ? 'SIGTERM' : 'SIGKILL', reason };
    if (how === 'gently' || kind !== 'tool') {
      signal('SIGTERM');
      if (await within(SIGTERM_TIMEOUT_MS, exited)) return;
    }
    signal('SIGKILL');
  };
  const deadline = timeoutMs === undefined ? undefined : setTimeout(end, timeoutMs, 'gently', 'timeout');
  return { exited, end };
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
  await nextTurn();
}

/** Node's own pipes are sockets, which a tool cannot open as /dev/stdout. They serve only where FIFOs cannot. */
async function openFifos(folder: ToolFolder, count: number): Promise<{ read: Readable; write: number }[]> {
  const names = STREAMS.slice(0, count);
  // macOS does not report the end of a FIFO, and there a socket does open as /dev/stdout.
  const suitsFifos = socketsHaveDescriptors() && process.platform !== 'darwin';
  if (count === 0 || !suitsFifos || !(await folder.tryFifos(...names))) return [];
  const fifos = names.map(async (name) => {
    const path = join(folder.path, name);
    const pipe = await openForSocket(path, constants.O_RDONLY | constants.O_NONBLOCK);
    const write = openSync(path, constants.O_WRONLY);
    return { read: new Socket({ fd: pipe.release(), writable: false }), write };
  });
  return Promise.all(fifos);
}
