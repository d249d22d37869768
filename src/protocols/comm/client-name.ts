// tcllib names a client by the port that it announces, so those that announce 0 get each other's calls. It takes
// any list that starts with 0 for "not listening", which leaves room for a name of our own. But it also keeps an
// entry for every name that it has seen. So names are leased from a small pool, and used again.
import { createHash, randomUUID } from 'node:crypto';
import { readFileSync, readlinkSync } from 'node:fs';
import { createServer, type Server } from 'node:net';
import { hasCode } from '../../helpers/errors.js';
import { ignore } from '../../helpers/waiting.js';

interface ClientName {
  readonly id: string;
  /** Call it once the server has seen the connection end. */
  release(): void;
}

const POOL_SIZE = 64;
let network: string | undefined;

/** A name that no other client has at the moment, in any process on any host. */
export async function leaseName(): Promise<ClientName> {
  try {
    network ??= networkTag();
    for (let number = 1; number <= POOL_SIZE; number++) {
      const held = await lock(number);
      if (held) return { id: `0 ${network}-${number}`, release: () => void held.close() };
    }
  } catch {
    // Only Linux has /proc and abstract sockets.
  }
  return { id: `0 ${randomUUID()}`, release: ignore };
}

/** Names this boot and network namespace. Only processes that share both can see each other's locks. */
function networkTag(): string {
  const network = readFileSync('/proc/sys/kernel/random/boot_id', 'utf8') + readlinkSync('/proc/self/ns/net');
  return createHash('sha256').update(network).digest('hex').slice(0, 16);
}

/** An abstract socket is a lock that leaves no file, and ends with its process. It serves nobody. */
function lock(number: number): Promise<Server | undefined> {
  return new Promise((resolve, reject) => {
    const server = createServer((socket) => socket.destroy()).unref();
    server.on('error', (error) => (hasCode(error, 'EADDRINUSE') ? resolve(undefined) : reject(error)));
    server.listen({ path: `\0chanstack-comm-${number}`, exclusive: true }, () => resolve(server));
  });
}
