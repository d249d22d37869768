// How a connection really ended. Node misses a reset that arrives together with the last data, and after a
// failed write it closes the socket with that data unread. Asking the system itself puts both right.
import { Buffer } from 'node:buffer';
import type { Socket } from 'node:net';
import { hasCode } from '../../../helpers/errors.js';
import { fs } from '../../../helpers/lazy.js';
import { socketsHaveDescriptors } from '../../../platform/descriptors.js';
import type { Ending, Outcome } from '../stream-reader.js';
import { SCRATCH } from './buffers.js';

/** More than the system holds for a socket. It stops a peer that no longer reads, but still writes. */
const MAX_READS = 512;

/** Returns a function that corrects what Node reports as the end of this socket's input. */
export function trueEnding(socket: Socket): (reported: Outcome) => Ending {
  let salvaged: Ending | undefined;
  const destroy = socket._destroy;
  socket._destroy = (error: NodeJS.ErrnoException | null, done): void => {
    if (error?.syscall === 'write' || error?.syscall === 'shutdown') salvaged = readRest(socket, { error });
    destroy.call(socket, error, done);
  };
  return (reported) => {
    if (salvaged) return salvaged;
    // A Unix socket is reset whenever its peer leaves input unread, which says nothing about ours.
    const isTcp = socket.localPort !== undefined;
    return reported === 'ended' && isTcp ? readRest(socket, reported) : { rest: [], outcome: reported };
  };
}

function readRest(socket: Socket, reported: Outcome): Ending {
  const fd =
    (socketsHaveDescriptors() ? (socket as { _handle?: { fd?: number } })._handle?.fd : undefined) ?? -1;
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
  return reported !== 'ended' && !hasCode(reported.error, 'EPIPE') && !hasCode(reported.error, 'ENOTCONN');
}
