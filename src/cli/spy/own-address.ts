import { lookup } from 'node:dns/promises';
import { statSync } from 'node:fs';
import { networkInterfaces } from 'node:os';
import { resolve } from 'node:path';
import type { Address } from '../../index.js';

/** Connecting to an address that stands for all of them reaches the loopback one. */
const LOOPBACK_OF: Record<string, string> = { '0.0.0.0': '127.0.0.1', '::': '::1' };

/** Whether a connection to `target` would reach our own server, under whatever name. */
export async function leadsTo(target: Address, server: Address): Promise<boolean> {
  if ('path' in target && 'path' in server) return identityOf(target.path) === identityOf(server.path);
  if ('path' in target || 'path' in server) return false;
  if (target.port !== server.port) return false;
  const found = await lookup(target.host ?? '127.0.0.1', { all: true }).catch(() => []);
  const hosts = found.map(({ address }) => LOOPBACK_OF[address] ?? address.replace(/^::ffff:/, ''));
  return hosts.some((host) => accepts(server.host as string, host));
}

/** The same for every name of one socket. A Windows pipe is no file, and its name ignores case. */
function identityOf(path: string): string {
  if (process.platform === 'win32') return path.toLowerCase().replaceAll('/', '\\').replace('?', '.');
  const stats = statSync(path, { bigint: true, throwIfNoEntry: false });
  return stats ? `${stats.dev}:${stats.ino}` : resolve(path);
}

function accepts(bound: string, host: string): boolean {
  if (bound !== '::' && (bound !== '0.0.0.0' || host.includes(':'))) return host === bound;
  const own = Object.values(networkInterfaces()).flatMap((list) => list ?? []);
  return host.startsWith('127.') || own.some(({ address }) => address === host);
}
