// Connections as the ends of `chanstack pipe`.
import { acceptOne } from '../../channel/index.js';
import { within } from '../../helpers/waiting.js';
import { type Channel, connect } from '../../index.js';
import { formatSocket, socketOf } from '../shared/addresses.js';
import { log } from '../shared/program.js';
import { atExit } from '../shared/signals.js';
import { type Direction, type Endpoint, failureOf, plain } from './endpoint.js';

/** As socat does, wait this long for a silent peer to close, and longer for one that still answers. */
const QUIET_MS = 500;
const MAX_WAITS = 20;

export async function openSocket(address: string, direction: Direction): Promise<Endpoint> {
  return endpointOf(await connect(socketOf(address)), direction);
}

export async function openListener(address: string, direction: Direction): Promise<Endpoint> {
  const listener = await acceptOne(socketOf(address));
  // That removes a socket's file.
  atExit(listener.stop);
  log(`listening on ${formatSocket(listener.address)}`);
  return endpointOf(await listener.channel, direction);
}

function endpointOf(channel: Channel, direction: Direction): Endpoint {
  if (direction === 'read') return plain(channel);
  // A peer whose answers nobody took would stop reading. Its reset says that it has not read everything.
  let answers = 0;
  const heardOut = (async (): Promise<true> => {
    while (await channel.read()) answers++;
    return true;
  })();
  return {
    channel,
    trouble: failureOf(heardOut),
    async finish(): Promise<void> {
      await channel.end();
      for (let waits = 0, heard = -1; answers > heard && waits < MAX_WAITS; waits++) {
        heard = answers;
        if (await within(QUIET_MS, heardOut)) break;
      }
      await channel.close();
    },
  };
}
