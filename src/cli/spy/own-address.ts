import { lookup } from 'node:dns/promises';
import { statSync } from 'node:fs';
import { networkInterfaces } from 'node:os';
import type { Address } from '../../index.js';

/** Connecting to an address that stands for all of them reaches the loopback one. */
const LOOPBACK_OF: Record<string, string> = { '0.0.0.0': '127.0.0.1', '::': '::1' };

/** Whether a connection to `target` would reach our own server, under whatever name. */
export async function leadsTo(target: Address, server: Address): Promise<boolean> {
  if ('path' in target || 'path' in server) {
    const [one, other] = [target, server].map((address) =>
      'path' in address ? statSync(address.path, { throwIfNoEntry: false }) : undefined,
    );
    return one !== undefined && one.ino === other?.ino && one.dev === other.dev;
  }
  if (target.port !== server.port) return false;
  const found = await lookup(target.host ?? '127.0.0.1', { all: true }).catch(() => []);
  const hosts = found.map(({ address }) => LOOPBACK_OF[address] ?? address.replace(/^::ffff:/, ''));
  return hosts.some((host) => accepts(server.host as string, host));
}

function accepts(bound: string, host: string): boolean {
  if (bound !== '::' && (bound !== '0.0.0.0' || host.includes(':'))) return host === bound;
  const own = Object.values(networkInterfaces()).flatMap((list) => list ?? []);
  return host.startsWith('127.') || own.some(({ address }) => address === host);
}
