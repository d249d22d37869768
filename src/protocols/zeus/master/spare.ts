import { type ChildProcess, spawn } from 'node:child_process';
import { pathToFileURL } from 'node:url';
import { messageOf } from '../../../helpers/errors.js';
import { hangUp } from '../../../helpers/waiting.js';
import { openDescriptorSocket } from '../descriptor-channel.js';
import { forms, isHangUp, Link } from '../link.js';
import { closeAll } from '../system/descriptors.js';
import { signalJob, statusOfSignal } from '../system/processes.js';
import { socketPair } from '../system/sockets.js';
import type { Lister } from './globs.js';
import { LoadedFiles } from './loaded-files.js';

/** What each spare is made from. */
export interface SpareConfig {
  program: string;
  preload: string;
  execArgv: readonly string[];
  listWatched: Lister;
}

/** A command that a client has asked for. */
export interface Request {
  name: string;
  clientPid: number;
  argumentCount: number;
  /** Arguments, stdin and stdout, stderr. */
  descriptors: readonly number[];
  /** Whose folder and environment the command gets. */
  place: 'caller' | 'master';
}

/** The master's handle to a process that loads the module and then runs one command. */
export class Spare {
  /** The exit status, as a shell would give it. */
  readonly exited: Promise<number>;
  readonly names: string[] = [];
  readonly files: LoadedFiles;
  readonly #preload: string;
  readonly #child: ChildProcess;
  readonly #link: Promise<Link>;
  #spawnError: unknown;
  #running = true;

  constructor({ program, preload, execArgv, listWatched }: SpareConfig) {
    this.#preload = preload;
    this.files = new LoadedFiles(listWatched);
    this.files.add(preload, 'used');
    // NODE_OPTIONS comes before the command line, so only there can we be ahead of every loader.
    const NODE_OPTIONS = `--import=${pathToFileURL(program)}?first ${process.env.NODE_OPTIONS ?? ''}`;
    const [near, far] = socketPair();
    try {
      // In a session of its own, it gets a terminal's signals only through its client.
      this.#child = spawn(process.execPath, [...execArgv, program, preload, String(process.pid)], {
        stdio: ['ignore', 'inherit', 'inherit', far],
        env: { ...process.env, NODE_OPTIONS },
        detached: true,
      });
    } catch (error) {
      closeAll([near]);
      throw error;
    } finally {
      closeAll([far]);
    }
    const channel = openDescriptorSocket(near);
    this.#link = Link.over(channel);
    this.exited = new Promise<number>((resolve) => {
      this.#child.once('exit', (code, signal) => resolve(signal ? statusOfSignal(signal) : (code ?? 1)));
      this.#child.on('error', (error) => {
        this.#spawnError = error;
        resolve(1);
      });
    }).finally(() => {
      this.#running = false;
    });
  }

  /** Zero if the process could not be started. */
  get pid(): number {
    return this.#child.pid ?? 0;
  }

  /** Resolves when the module has loaded, or rejects with why it did not. */
  async loaded(): Promise<void> {
    const link = await this.#link;
    for (;;) {
      const [kind, text = ''] = await link.expect(forms.loading).catch((error) => this.#explain(error));
      if (kind === 'N') this.names.push(text);
      else if (kind !== 'R') this.files.add(text, kind === 'F' ? 'used' : 'tried');
      else if (text === 'OK') return;
      else throw new Error(`loading ${this.#preload} ${text}`);
    }
  }

  /** Adds to `files` what the module has imported while it waited. Call this once, before `start`. */
  async update(): Promise<void> {
    await (await this.#link).send('U:').catch((error) => this.#explain(error));
    await this.loaded();
  }

  /** Steps 3 to 5. Resolves to the command's pid. */
  async start({ name, clientPid, argumentCount, descriptors, place }: Request): Promise<number> {
    const link = await this.#link;
    await link.send(`W:${place}`);
    await link.send(`C:${name}`);
    await link.send(`${clientPid}:${argumentCount}`, descriptors);
    const [pid] = await link.expect(forms.commandPid);
    return Number(pid);
  }

  /** Kills the process and its group unless it has ended by itself, and lets go of it. */
  async close(): Promise<void> {
    if (this.#running && this.#child.pid) signalJob(this.#child.pid, 'SIGKILL');
    await this.exited;
    await hangUp((await this.#link).channel);
  }

  async #explain(error: unknown): Promise<never> {
    if (!isHangUp(error)) throw error;
    const status = await this.exited;
    const cause = this.#spawnError ? messageOf(this.#spawnError) : `the process ended with status ${status}`;
    throw new Error(`loading ${this.#preload} failed: ${cause}`);
  }
}

/** Flags that name another program than the spare's, or claim a port that the master has. */
const MASTER_ONLY_FLAG =
  /^(-[epic]|-pe|--(eval|print|interactive|check|input-type|entry-url|run|debug-port|(inspect|watch|test)(-[\w-]+)?))(=|$)/;

/** Those of Node's flags for the master that are meant for its spares too. */
export function flagsForSpares(execArgv: readonly string[]): string[] {
  let isKept = true;
  return execArgv.filter((word) => {
    // Any other word is the value of the flag before it.
    if (word.startsWith('-')) isKept = !MASTER_ONLY_FLAG.test(word.replaceAll('_', '-'));
    return isKept;
  });
}
