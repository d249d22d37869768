import { libc } from './libc.js';

const F_GETFL = 3;
const F_SETFL = 4;
const F_DUPFD_CLOEXEC = 1030;
const O_RDWR = 2;
const POLLOUT = 4;
const TCSANOW = 0;
const TIOCGWINSZ = 0x5413;
const TERMIOS_SIZE = 60;

/** A copy that children do not inherit, and that is never one of the standard three. */
export function duplicate(fd: number): number {
  return libc.fcntl(fd, F_DUPFD_CLOEXEC, 'int', 3);
}

/** Closes the descriptors and empties the list, so that none is closed twice. */
export function closeAll(descriptors: number[]): void {
  for (const fd of descriptors.splice(0)) libc.close(fd);
}

/** `isatty`, without loading node:tty. */
export function isTerminal(fd: number): boolean {
  return libc.isatty(fd) === 1;
}

/** Whether `fd` is open for both reading and writing. */
export function isTwoWay(fd: number): boolean {
  return (libc.fcntl(fd, F_GETFL) & O_RDWR) !== 0;
}

/** The size of the terminal at `fd`. */
export function terminalSize(fd: number): { rows: number; columns: number } {
  const size = new Uint16Array(4);
  libc.ioctl(fd, TIOCGWINSZ, 'void *', size);
  return { rows: size[0] as number, columns: size[1] as number };
}

/** Blocks the whole thread until `fd` has room. */
export function blockUntilWritable(fd: number): void {
  libc.poll(new Int32Array([fd, POLLOUT]), 1, -1);
}

/** Returns a function that puts back the descriptor's flags, which all its copies share. */
export function saveFlags(fd: number): () => void {
  const flags = libc.fcntl(fd, F_GETFL);
  return () => void libc.fcntl(fd, F_SETFL, 'int', flags);
}

function isInBackgroundOf(terminal: number): boolean {
  try {
    const foreground = libc.tcgetpgrp(terminal);
    return foreground !== 0 && foreground !== libc.getpgrp();
  } catch {
    // It is not our controlling terminal, so job control does not apply.
    return false;
  }
}

/** Nothing for a terminal that has hung up, or that another job has: the settings are then that job's. */
export function terminalSettings(fd: number): Buffer | undefined {
  if (!isTerminal(fd) || isInBackgroundOf(fd)) return undefined;
  const settings = Buffer.alloc(TERMIOS_SIZE);
  libc.tcgetattr(fd, settings);
  return settings;
}

/** Does nothing where `terminalSettings` gives nothing. */
export function setTerminalSettings(fd: number, settings: Buffer): void {
  if (terminalSettings(fd)?.equals(settings) === false) libc.tcsetattr(fd, TCSANOW, settings);
}
