// For a process whose stdin, stdout and stderr are replaced while it runs. Node has no public way to do any of this.
import { Console } from 'node:console';
import { type Readable, Writable } from 'node:stream';
import type { ReadStream } from 'node:tty';

/** Has `process` give the result of `get` in place of one of its streams. */
export function replaceStream(name: 'stdin' | 'stdout' | 'stderr', get: () => unknown): void {
  Object.defineProperty(process, name, { configurable: true, enumerable: true, get });
}

/** Returns a function that opens Node's own stdin, over whatever descriptor 0 is by then. */
export function stdinOpener(): () => Readable {
  const { get, value } = Object.getOwnPropertyDescriptor(process, 'stdin') ?? {};
  return () => get?.call(process) ?? value;
}

/** Redirects the global console. Only the private members reach a module that has kept `console.log` itself. */
export function redirectConsole(stdout: Writable, stderr: Writable): void {
  Object.assign(
    console,
    '_stdout' in console ? { _stdout: stdout, _stderr: stderr } : new Console(stdout, stderr),
  );
}

/** The listener with which a console hides errors during each write, or undefined if it has none. */
export function consoleErrorListener(): unknown {
  let listener: unknown;
  const probe = new Writable({
    write() {
      [listener] = probe.listeners('error');
    },
  });
  new Console(probe).log();
  return listener;
}

/** Asks `mayUse` before each read of the terminal and each change of its mode, and at SIGCONT during a read. */
export function guardTerminal(stdin: ReadStream, mayUse: () => boolean): void {
  const { _read, setRawMode } = stdin;
  stdin._read = (size) => void (mayUse() && _read.call(stdin, size));
  stdin.setRawMode = (mode) => (mayUse() ? setRawMode.call(stdin, mode) : stdin);
  process.on('SIGCONT', () => {
    if ((stdin as { _handle?: { reading?: boolean } })._handle?.reading) mayUse();
  });
}
