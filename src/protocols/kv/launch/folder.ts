import { type ChildProcess, execFile, spawn } from 'node:child_process';
import { mkdtemp, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
import { promisify } from 'node:util';

// A tool that waits to open a FIFO cannot tell that its host has gone, and no handler in this process
// runs on SIGKILL. So a shell waits for the end of a pipe from here, and then clears up.
const WATCHDOG = `
while read -r line; do target=$line; done
rm -rf -- "$1"
[ -n "$target" ] && kill -s TERM -- "$target" && sleep 2 && kill -s KILL -- "$target"`;

const MAX_SOCKET_PATH = 103;

export function makePrivateFolder(parent: string = tmpdir()): Promise<string> {
  return mkdtemp(resolve(parent, 'chanstack-'));
}

/** A private folder for a Unix socket, whose path may have only about 100 bytes. */
export function makeSocketFolder(parent: string = tmpdir()): Promise<string> {
  const isShort = Buffer.byteLength(resolve(parent, 'chanstack-XXXXXX/socket')) <= MAX_SOCKET_PATH;
  return makePrivateFolder(isShort ? parent : '/tmp');
}

/** A tool's private folder. If this process ends first, however it does, the folder and the tool go too. */
export class ToolFolder {
  readonly path: string;
  readonly #watchdog: ChildProcess | undefined;
  readonly #watchdogGone: Promise<unknown> | undefined;

  constructor(path: string) {
    this.path = path;
    if (process.platform === 'win32') return;
    const watchdog = spawn('/bin/sh', ['-c', WATCHDOG, 'chanstack-watchdog', path], {
      cwd: '/',
      detached: true,
      stdio: ['pipe', 'ignore', 'ignore'],
    });
    // The tool works without its watchdog, so a failure of that is no error.
    watchdog.stdin?.on('error', () => {});
    this.#watchdogGone = new Promise((gone) => watchdog.on('close', gone).on('error', gone));
    this.#watchdog = watchdog;
  }

  /** Makes owner-only FIFOs in the folder. */
  async makeFifos(...names: string[]): Promise<void> {
    await promisify(execFile)('mkfifo', ['-m', '600', ...names.map((name) => join(this.path, name))]);
  }

  /** `makeFifos` for those that the tool can do without. Says whether they are there. */
  async tryFifos(...names: string[]): Promise<boolean> {
    if (process.platform === 'win32') return false;
    return this.makeFifos(...names).then(
      () => true,
      () => false,
    );
  }

  /** Names the process, or minus the process group, that must not outlive this one. */
  watch(signalTarget: number): void {
    this.#watchdog?.stdin?.write(`${signalTarget}\n`);
  }

  async remove(): Promise<void> {
    // An empty line takes the target back: its number may soon be another process's.
    this.#watchdog?.stdin?.end('\n');
    await this.#watchdogGone;
    await rm(this.path, { recursive: true, force: true, maxRetries: 3 });
  }
}
