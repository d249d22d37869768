import { Console } from 'node:console';
import { closeSync, constants, fstatSync, openSync } from 'node:fs';
import { Socket } from 'node:net';
import type { Writable } from 'node:stream';
import { isatty } from 'node:tty';
import { type Channel, ChannelError, createChannel, openStdio } from '../../../channel/index.js';
import { ignore } from '../../../helpers/waiting.js';
import { socketsHaveDescriptors } from '../../../platform/descriptors.js';

type Write = (data: Buffer) => Promise<void>;

let writeToSkill: Write | undefined;
let waiting = 0;

/** The channel to the SKILL that started this script. SKILL evaluates all that it reads, so nobody else may write. */
export function takeStdio(): Channel {
  if (isatty(0)) throw new ChannelError('UNSUPPORTED', 'direct mode needs SKILL on stdin, not a terminal');
  writeToSkill ??= takeStdout();
  const input = openStdio();
  // A file on stdin has no `unref`, and needs none.
  process.stdin.unref?.();
  return createChannel({ read: () => input.read(), write: writeToSkill, close: () => input.close() });
}

/** Stdin keeps the process alive only while somebody waits for an answer. */
export function stayAliveFor(answer: Promise<unknown>): void {
  const settled = (): unknown => --waiting === 0 && process.stdin.unref?.();
  if (waiting++ === 0) process.stdin.ref?.();
  answer.then(settled, settled);
}

/** Gives the only way to the real stdout. Every other way leads to stderr from now on. */
function takeStdout(): Write {
  const { stdout, stderr } = process;
  const output: Writable = movePipe() ?? stdout;
  const write = output.on('error', ignore).write.bind(output);

  // A library may have kept the stream from earlier, or may look it up later for its `fd`.
  // The kept one must not ask for a `drain`, which would come on stderr, and must not be ended.
  const divert = (data: string | Uint8Array, ...rest: never[]): boolean =>
    stderr.write(data, ...rest) || true;
  Object.assign(stdout, { write: divert, end: () => stdout });
  Object.defineProperty(process, 'stdout', { configurable: true, enumerable: true, get: () => stderr });
  Object.assign(console, new Console(stderr));
  return (data) =>
    new Promise((resolve, reject) => write(data, (error) => (error ? reject(error) : resolve())));
}

/**
 * Child processes and native code write to descriptor 1 itself, so that becomes stderr too.
 * Node has no `dup`, but a pipe can be opened again by name. A socket cannot, and stays where it is.
 */
function movePipe(): Socket | undefined {
  const { O_APPEND, O_NONBLOCK, O_WRONLY } = constants;
  let fd: number;
  try {
    if (!socketsHaveDescriptors() || !fstatSync(1).isFIFO()) return undefined;
    closeSync(openSync('/dev/fd/2', O_WRONLY | O_NONBLOCK));
    fd = openSync('/dev/fd/1', O_WRONLY | O_NONBLOCK);
  } catch {
    return undefined;
  }
  closeSync(1);
  // This takes the number that has just become free.
  openSync('/dev/fd/2', O_WRONLY | O_APPEND);
  return new Socket({ fd, readable: false }).unref();
}
