// How a connection really ended. Node misses a reset that arrives together with the last data, and after a
// failed write it closes the socket with that data unread. Reading the descriptor puts both right.
// Where a socket does not show its descriptor (Windows, Bun, Deno), Node's report stands.
import { Buffer } from 'node:buffer';
import type { Socket } from 'node:net';
import { SCRATCH } from '../helpers/bytes.js';
import { hasCode } from '../helpers/errors.js';
import { fs } from '../helpers/lazy.js';
import { descriptorOf } from './runtime.js';

export type Outcome = { readonly error: unknown } | 'ended';

/** How input ends: the last chunks, which the stream did not give, and what follows them. */
export interface Ending {
  readonly rest: readonly Uint8Array[];
  readonly outcome: Outcome;
}

/** More than the system holds for a socket. It stops a peer that no longer reads, but still writes. */
const MAX_READS = 512;

const salvaged = new WeakMap<Socket, Ending>();

/** Has the socket's unread input saved when a failed write destroys it. */
export function salvageInputOf(socket: Socket): void {
  socket._destroy = salvageAndDestroy;
}

function salvageAndDestroy(
  this: Socket,
  error: NodeJS.ErrnoException | null,
  done: (error?: Error | null) => void,
): void {
  if (error?.syscall === 'write' || error?.syscall === 'shutdown')
    salvaged.set(this, readRest(this, { error }));
  Object.getPrototypeOf(this)._destroy.call(this, error, done);
}

/** Corrects what Node reports as the end of this socket's input. */
export function trueEnding(socket: Socket, isTcp: boolean, reported: Outcome): Ending {
  // A Unix socket is reset whenever its peer leaves input unread, which says nothing about ours.
  const mayHideReset = isTcp && reported === 'ended';
  return (
    salvaged.get(socket) ?? (mayHideReset ? readRest(socket, reported) : { rest: [], outcome: reported })
  );
}

function readRest(socket: Socket, reported: Outcome): Ending {
  const fd = descriptorOf(socket);
  const rest: Buffer[] = [];
  try {
    while (fd >= 0 && rest.length < MAX_READS) {
      const count = fs().readSync(fd, SCRATCH, 0, SCRATCH.length, null);
      // The system tells of a reset once. If the write was told of none, the peer had ended in good order.
      if (count === 0) return { rest, outcome: wasReset(reported) ? reported : 'ended' };
      rest.push(Buffer.from(SCRATCH.subarray(0, count)));
    }
  } catch (error) {
    if (hasCode(error, 'ECONNRESET')) return { rest, outcome: { error } };
  }
  return { rest, outcome: reported };
}

function wasReset(reported: Outcome): boolean {
  return reported !== 'ended' && !hasCode(reported.error, 'EPIPE', 'ENOTCONN');
}
