// Connections as the ends of `chanstack pipe`.
import { acceptOne } from '../../channel/index.js';
import { hasCode } from '../../helpers/errors.js';
import { within } from '../../helpers/waiting.js';
import { type Channel, connect } from '../../index.js';
import { log } from '../shared/program.js';
import { atExit } from '../shared/signals.js';
import type { SocketPlan } from '../shared/sockets.js';
import { type Direction, type Endpoint, failureOf, plain } from './endpoint.js';

/** As socat does, wait this long for a silent peer to close, and longer for one that still answers. */
const QUIET_MS = 500;
const MAX_WAITS = 20;

export async function openSocket(plan: SocketPlan, direction: Direction): Promise<Endpoint> {
  return endpointOf(await connect(plan.address), plan, direction);
}

export async function openListener(plan: SocketPlan, direction: Direction): Promise<Endpoint> {
  const listener = await acceptOne(plan.address);
  // That removes a socket's file.
  atExit(listener.stop);
  log(`listening on ${plan.format(listener.address)}`);
  return endpointOf(await listener.channel, plan, direction);
}

async function endpointOf(channel: Channel, plan: SocketPlan, direction: Direction): Promise<Endpoint> {
  await plan.secure(channel);
  // If the copy fails or a signal ends it, the system would close the connection as if all was well.
  atExit(() => void channel.abort());
  if (direction === 'read') return plain(channel);
  // A peer whose answers nobody took would stop reading. Its reset says that it has not read everything.
  let answers = 0;
  const peerClosed = (async (): Promise<true> => {
    try {
      while (await channel.read()) answers++;
    } catch (error) {
      // Many TLS peers close without a close_notify, which matters only to one who wants their answers.
      if (!hasCode(error, 'TRUNCATED')) throw error;
    }
    return true;
  })();
  return {
    channel,
    failure: failureOf(peerClosed),
    async finish(): Promise<void> {
      await channel.end();
      for (let waits = 0, seen = -1; answers > seen && waits < MAX_WAITS; waits++) {
        seen = answers;
        if (await within(QUIET_MS, peerClosed)) break;
      }
      await channel.close();
    },
  };
}
