import { warnOfUnknown } from '../../../helpers/options.js';
import { hangUp } from '../../../helpers/waiting.js';
import { checkArguments, writeArguments } from '../arguments.js';
import { type DescriptorChannel, openDescriptorSocket } from '../descriptor-channel.js';
import { explainHangUp, forms, isHangUp, type Link } from '../link.js';
import { describeContext } from '../process-context.js';
import { closeAll } from '../system/descriptors.js';
import { signalJob, statusOfSignal } from '../system/processes.js';
import { socketPair } from '../system/sockets.js';
import {
  ask,
  CLIENT_OPTIONS,
  type ClientOptions,
  connectToMaster,
  findSocket,
  notOurMaster,
} from './connecting.js';
import { SignalForwarder } from './forwarding.js';
import { Modes } from './modes.js';
import { type Stdio, StdioOffer } from './stdio.js';

/** Where a command runs, and with what. */
export interface RunOptions extends ClientOptions {
  /** The descriptors that become the command's stdin, stdout and stderr; by default 0, 1 and 2. */
  stdio?: Stdio | undefined;
  /** Passes this process's signals on to the command while it runs, and stops when it stops. */
  forwardSignals?: boolean | undefined;
  /**
   * Gives the command this process's folder, environment and umask, in place of the master's.
   * It is the default when `searchParents` has found the socket in a parent folder.
   */
  here?: boolean | undefined;
  /** Gets a line when that default cannot be kept, because the master is Zeus's own. */
  log?: ((line: string) => void) | undefined;
}

interface Exit {
  status: number;
  /** Whether it was Ctrl-C that ended the command. */
  interrupted: boolean;
}

/** One command's run, from the client's side. */
class Run {
  readonly #master: Link;
  readonly #options: RunOptions;
  readonly #modes: Modes[];
  readonly #offer: StdioOffer;
  readonly #signals: SignalForwarder | undefined;
  #arguments: DescriptorChannel | undefined;
  #finishOutput: (() => Promise<void>) | undefined;
  /** Not zero while the command is running. */
  #pid = 0;

  constructor(master: Link, options: RunOptions) {
    this.#master = master;
    this.#options = options;
    const stdio = options.stdio ?? [0, 1, 2];
    this.#modes = stdio.map((fd) => new Modes(fd));
    this.#offer = new StdioOffer(stdio);
    if (options.forwardSignals) this.#signals = new SignalForwarder(this.#modes);
  }

  /** Steps 1, 2 and 6. The caller's context goes ahead of the arguments, and is not counted. */
  async start(name: string, args: readonly string[], context: string | undefined): Promise<void> {
    const [near, far] = socketPair();
    this.#arguments = openDescriptorSocket(near);
    // A master that runs no command leaves them unread, and its answer says why.
    writeArguments(this.#arguments, context ? [context, ...args] : args).catch(() => {});
    try {
      await this.#master.send(`T:${args.length}:${process.pid}:${name}`, [far, ...this.#offer.descriptors]);
    } catch (error) {
      // Zeus can report a failed boot and hang up before the last descriptor has gone.
      if (!isHangUp(error)) throw error;
    } finally {
      closeAll([far]);
      this.#offer.sent();
    }
    const [pid] = await this.#master.expect(forms.pid, this.#options);
    this.#pid = Number(pid);
    this.#signals?.sendTo(this.#pid);
    this.#finishOutput = await this.#offer.connect(this.#pid === 0);
  }

  /** Step 8. */
  async exit(): Promise<Exit> {
    const status = Number((await this.#master.expect(forms.status, this.#options))[0]);
    this.#pid = 0;
    return { status, interrupted: status === statusOfSignal('SIGINT') && !!this.#signals?.interrupted };
  }

  async close(): Promise<void> {
    if (this.#pid) signalJob(this.#pid, 'SIGKILL');
    this.#signals?.close();
    this.#offer.close();
    try {
      await Promise.all([this.#arguments && hangUp(this.#arguments), this.#finishOutput?.()]);
    } finally {
      for (const modes of this.#modes) modes.restoreCallers();
    }
  }
}

/** Connects, and decides whether the command runs in this process's context. */
async function reachMaster(options: RunOptions): Promise<{ master: Link; context?: string }> {
  const { path, inParent } = findSocket(options);
  if (options.here ?? inParent) {
    const context = describeContext();
    const master = await ask('here', path, options);
    if (master) return { master, context };
    if (options.here) throw notOurMaster(path, "run a command in the caller's folder");
    // As Zeus's own client would from here, but not in silence.
    options.log?.(`the master on ${path} runs commands in its own folder and environment, not in yours`);
  }
  return { master: await connectToMaster(path, options) };
}

/**
 * Runs a command of the master's on this process's stdin, stdout and stderr.
 * Resolves to its exit status, after all its output. If the call rejects, the command is killed.
 * @example const status = await runCommand('build', ['staging']);
 */
export async function runCommand(
  name: string,
  args: readonly string[] = [],
  options: RunOptions = {},
): Promise<number> {
  warnOfUnknown('runCommand', options, [
    ...CLIENT_OPTIONS,
    'stdio',
    'forwardSignals',
    'here',
    'log',
  ] satisfies (keyof RunOptions)[]);
  return (await runInJob(name, args, options)).status;
}

/** `runCommand`, for a process that stands in for the command in a shell's job. */
export async function runInJob(name: string, args: readonly string[], options: RunOptions): Promise<Exit> {
  checkArguments(args);
  const { master, context } = await reachMaster(options);
  let run: Run | undefined;
  try {
    run = new Run(master, options);
    await run
      .start(name, args, context)
      .catch(
        explainHangUp(`the master hung up without starting '${name}': it has ended, or has no such command`),
      );
    return await run.exit().catch(explainHangUp(`lost the master while '${name}' was running`));
  } finally {
    await Promise.all([run?.close(), hangUp(master.channel)]);
  }
}
