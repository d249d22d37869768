import { ChannelError } from '../../../channel/index.js';
import { messageOf } from '../../../helpers/errors.js';
import { BUNDLE_ADVICE, checkRuntime, loadModule, packageFolder } from '../installation.js';

/** What to wait for on a descriptor, or what has come. */
export interface PollEvents {
  readable: boolean;
  writable: boolean;
}
/** Called when a descriptor is ready. A negative status is an error. */
type PollCallback = (status: number, events: PollEvents) => void;
/** koffi's watch on one descriptor, in Node's event loop. */
export interface PollHandle {
  start(events: PollEvents, callback: PollCallback): void;
  stop(): void;
  close(): void;
}

type Argument = number | string | ArrayBufferView;
type NativeFunction = (...args: Argument[]) => number;

/** What we use of koffi. It may be absent at build time, and its own typings have `poll` wrong. */
interface Koffi {
  load(path: null): { func(prototype: string): NativeFunction };
  errno(): number;
  address(data: ArrayBufferView): bigint;
  node: { poll(fd: number, events: PollEvents, callback: PollCallback): PollHandle };
}

let loaded: Koffi | undefined;

/** Loads koffi on first use, or says why descriptors cannot be passed here. */
export function koffi(): Koffi {
  if (loaded) return loaded;
  checkRuntime();
  // The constants and structure layouts in this folder are those of 64-bit Linux.
  if (process.platform !== 'linux' || !['x64', 'arm64'].includes(process.arch)) {
    const system = `${process.platform} on ${process.arch}`;
    throw new ChannelError('UNSUPPORTED', `passing descriptors needs Linux on x64 or arm64, not ${system}`);
  }
  try {
    loaded = loadModule<Koffi>('koffi');
    return loaded;
  } catch (cause) {
    const reason = packageFolder()
      ? messageOf(cause).split('\n')[0]
      : `a bundle cannot hold its native code; ${BUNDLE_ADVICE}`;
    const message = `passing descriptors needs the optional package koffi, which did not load: ${reason}`;
    throw new ChannelError('UNSUPPORTED', message, { cause });
  }
}

/** An error in the form of Node's own for a failed system call. */
export function errnoError(errno: number, syscall: string): NodeJS.ErrnoException {
  const { getSystemErrorMap } = loadModule<typeof import('node:util')>('node:util');
  const [code, text] = getSystemErrorMap().get(-errno) ?? [`E${errno}`, 'unknown error'];
  return Object.assign(new Error(`${code}: ${text}, ${syscall}`), { code, errno: -errno, syscall });
}

const EINTR = 4;
const EAGAIN = 11;
/** What a call returns in place of failing with EAGAIN. */
export const WOULD_BLOCK = -1;

/** A C function that is bound on first use, retried when interrupted, and throws as Node's own do. */
function declare(result: string, name: string, parameters: string): NativeFunction {
  let native: NativeFunction | undefined;
  return (...args) => {
    native ??= koffi().load(null).func(`${result} ${name}(${parameters})`);
    for (;;) {
      const value = native(...args);
      if (value >= 0) return value;
      const errno = koffi().errno();
      if (errno === EAGAIN) return WOULD_BLOCK;
      if (errno !== EINTR) throw errnoError(errno, name);
    }
  };
}

/** The calls of the C library that Node does not offer. */
export const libc = {
  close: declare('int', 'close', 'int'),
  connect: declare('int', 'connect', 'int, void *, unsigned int'),
  dup2: declare('int', 'dup2', 'int, int'),
  fcntl: declare('int', 'fcntl', 'int, int, ...'),
  getpgrp: declare('int', 'getpgrp', ''),
  ioctl: declare('int', 'ioctl', 'int, unsigned long, ...'),
  isatty: declare('int', 'isatty', 'int'),
  poll: declare('int', 'poll', 'void *, unsigned long, int'),
  prctl: declare('int', 'prctl', 'int, ...'),
  recvmsg: declare('long', 'recvmsg', 'int, void *, int'),
  sendmsg: declare('long', 'sendmsg', 'int, void *, int'),
  shutdown: declare('int', 'shutdown', 'int, int'),
  socket: declare('int', 'socket', 'int, int, int'),
  socketpair: declare('int', 'socketpair', 'int, int, int, void *'),
  tcgetattr: declare('int', 'tcgetattr', 'int, void *'),
  tcgetpgrp: declare('int', 'tcgetpgrp', 'int'),
  tcsetattr: declare('int', 'tcsetattr', 'int, int, void *'),
};
