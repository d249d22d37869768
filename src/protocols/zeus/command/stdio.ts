import { fstatSync } from 'node:fs';
import { syncBuiltinESMExports } from 'node:module';
import { Readable } from 'node:stream';
import { ReadStream } from 'node:tty';
import { nowMs, pollUntil } from '../../../helpers/turns.js';
import { redirectConsole, replaceStream, stdinOpener } from '../../../platform/standard-streams.js';
import { closeAll, isTerminal, terminalSize } from '../system/descriptors.js';
import { libc } from '../system/libc.js';
import { peek, receive, shutDown } from '../system/sockets.js';
import { Output } from './output.js';

const SIZE_WAIT_MS = 100;

/** Stands for whatever `current` returns at each use. */
function forwardTo<T extends object>(current: () => T): T {
  return new Proxy({} as T, {
    get(_, key): unknown {
      const value = Reflect.get(current(), key);
      // Streams compare `this` with themselves, so their methods must get the real one.
      return typeof value === 'function' && key !== 'constructor' ? value.bind(current()) : value;
    },
    set: (_, key, value) => Reflect.set(current(), key, value),
    has: (_, key) => Reflect.has(current(), key),
    getPrototypeOf: () => Reflect.getPrototypeOf(current()),
  });
}

/** The caller's own three if our client left them in the stderr socket, or else Zeus's two. */
function callersStdio(twoWay: number, stderr: number, owned: number[]): number[] {
  if (fstatSync(stderr).isSocket() && peek(stderr) === 'descriptors') {
    const offered: number[] = [];
    receive(stderr, Buffer.alloc(1), offered);
    owned.push(...offered);
    if (offered.length === 3) {
      shutDown(twoWay, 'both');
      shutDown(stderr, 'both');
      return offered;
    }
  }
  return [twoWay, twoWay, stderr];
}

/** The standard streams of a process that will be given other descriptors later. */
class Stdio {
  /** Called when the command opens its stdin, if that is a terminal. */
  onTerminalInput: ((stdin: ReadStream) => void) | undefined;
  readonly #outputs = [new Output(1), new Output(2)] as const;
  readonly #openNodesStdin = stdinOpener();
  #openStdin = (): Readable => Readable.from([]);
  #stdin: Readable | undefined;

  constructor() {
    const [stdout, stderr] = this.#outputs;
    replaceStream('stdout', () => stdout);
    replaceStream('stderr', () => stderr);
    redirectConsole(stdout, stderr);
    const proxy = forwardTo(this.#currentStdin);
    replaceStream('stdin', () => proxy);
  }

  /** Makes the descriptors from the wire this process's 0, 1 and 2. */
  attach(twoWay: number, stderr: number): void {
    const offered: number[] = [];
    try {
      for (const [target, fd] of callersStdio(twoWay, stderr, offered).entries()) libc.dup2(fd, target);
    } finally {
      closeAll(offered);
    }
    this.#stdin = undefined;
    this.#openStdin = () => {
      const stdin = this.#openNodesStdin();
      if (!isTerminal(0)) return stdin;
      // A `--require` may have made Node open it before we could prevent that.
      const terminal = 'setRawMode' in stdin ? (stdin as ReadStream) : new ReadStream(0);
      this.onTerminalInput?.(terminal);
      return terminal;
    };
    replaceStream('stdin', this.#currentStdin);
  }

  /** Call this after sending the pid: only then does Zeus's client give its terminals their size. */
  async detectTerminals(): Promise<void> {
    const terminals = this.#outputs.filter(({ fd }) => isTerminal(fd));
    const deadline = nowMs() + SIZE_WAIT_MS;
    const lacksSize = ({ fd }: Output): boolean => terminalSize(fd).columns === 0;
    await pollUntil(() => !terminals.some(lacksSize) || nowMs() > deadline);
    for (const terminal of terminals) terminal.becomeTerminal();
  }

  readonly #currentStdin = (): Readable => {
    this.#stdin ??= this.#openStdin();
    return this.#stdin;
  };
}

let stdio: Stdio | undefined;

/** Replaces this process's standard streams, the first time that it is called. */
export function replaceableStdio(): Stdio {
  if (!stdio) {
    stdio = new Stdio();
    syncBuiltinESMExports();
  }
  return stdio;
}
