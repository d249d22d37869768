import { hostname } from 'node:os';
import { type Channel, listen } from '../../../channel/index.js';
import { deferred, hangUp } from '../../../helpers/waiting.js';
import { tcl } from '../../tcl/format.js';
import type { ToolFolder } from '../launch/folder.js';
import type { ToolOptions } from '../options.js';
import { INTERRUPTS, interruptThrough } from './interrupt-fifo.js';
import { newSecret, presents } from './secret.js';
import { type FolderTransport, prefixedRecords } from './transport.js';

const KEEP_ALIVE_MS = 60_000;

/** The tool connects to us. Its copy of the script says where, and holds the secret that it must send first. */
export async function openSocketTransport(
  folder: ToolFolder,
  options: ToolOptions,
): Promise<FolderTransport> {
  await folder.tryFifos(INTERRUPTS);
  const secret = newSecret();
  const tool = deferred<Channel>();
  let accepted: Channel | undefined;

  const server = await listen({ ...options.address, port: options.address?.port ?? 0 }, async (channel) => {
    const isTool = !accepted && (await presents(secret, channel));
    if (!isTool || accepted) return hangUp(channel);
    accepted = channel;
    // A long command leaves the connection silent, and a firewall might forget it.
    channel.base.setKeepAlive(true, KEEP_ALIVE_MS);
    tool.resolve(channel);
  });

  const { host = dialable(server.address.host), port = server.address.port } = options.connectTo ?? {};
  return {
    header: `${tcl`namespace eval ::chanstack {variable host ${host} port ${port} secret ${secret}}`}\n`,
    env: {},
    channel: tool.promise,
    framing: prefixedRecords(options.maxSize),
    // Tcl cannot turn Nagle's algorithm off.
    delaysAnswers: true,
    wakesForAnswers: true,
    interrupt: interruptThrough(folder),
    async close(): Promise<void> {
      if (accepted) await hangUp(accepted);
      await server.close();
    },
  };
}

/** A wildcard can be listened on, but leads nowhere from another host. */
function dialable(host: string): string {
  return host === '0.0.0.0' || host === '::' ? hostname() : host;
}
