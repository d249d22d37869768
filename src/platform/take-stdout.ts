// Node offers no way to redirect its own stdout, so this patches `process.stdout` and reuses descriptor 1.

import { Console } from 'node:console';
import { closeSync, constants, fstatSync, openSync } from 'node:fs';
import { Socket } from 'node:net';
import type { Writable } from 'node:stream';
import { ignore } from '../helpers/waiting.js';
import { writeToStream } from '../helpers/write-to-stream.js';
import { socketsHaveDescriptors } from './runtime.js';
import { replaceStream } from './standard-streams.js';

/** Gives the only way to the real stdout. Every other way leads to stderr from now on. */
export function takeStdout(): (data: Buffer) => Promise<void> {
  const { stdout, stderr } = process;
  const output: Writable = movePipe() ?? stdout;
  const { write } = output.on('error', ignore);

  // A library may have kept the stream from earlier, or may look it up later for its `fd`.
  // The kept one must not ask for a `drain`, which would come on stderr, and must not be ended.
  const divert = (data: string | Uint8Array, ...rest: never[]): boolean =>
    stderr.write(data, ...rest) || true;
  Object.assign(stdout, { write: divert, end: () => stdout });
  replaceStream('stdout', () => stderr);
  Object.assign(console, new Console(stderr));
  return (data) => writeToStream(output, data, write);
}

/**
 * Child processes and native code write to descriptor 1 itself, so that becomes stderr too.
 * Node has no `dup`, but a pipe can be opened again by name. A socket cannot, and Windows has no
 * /dev/fd; descriptor 1 then stays as it is.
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
