import { once } from 'node:events';
import type { AddressInfo, Server } from 'node:net';
import { dirname } from 'node:path';
import { attempt, hasCode } from '../../../helpers/errors.js';
import { fs, load } from '../../../helpers/lazy.js';
import { checkInteger } from '../../../helpers/options.js';
import type { Address, TcpAddress, UnixAddress } from '../../types.js';
import { systemError } from '../system-error.js';
import { checkAddress } from './address.js';

/** Room for a crowd that connects all at once. The system may allow less. */
const BACKLOG = 4096;

/** Makes `server` listen, and tells where. A Unix socket gets `mode`, and takes the place of a stale one. */
export async function bindServer(
  server: Server,
  address: Address,
  mode = 0o600,
): Promise<Required<TcpAddress> | UnixAddress> {
  const target = checkAddress(address, 0);
  checkInteger('mode', mode, 0, 0o777);
  if ('port' in target) {
    await once(server.listen({ ...target, backlog: BACKLOG }), 'listening');
    const bound = server.address() as AddressInfo;
    return { port: bound.port, host: bound.address };
  }
  try {
    await bindPath(server, target.path, mode);
  } catch (error) {
    if (!isFile(target.path)) throw error;
    // libuv reports a missing folder as EACCES, which sends the user to look at permissions.
    if (hasCode(error, 'EACCES')) fs().statSync(dirname(target.path));
    if (!hasCode(error, 'EADDRINUSE')) throw error;
    await removeIfStale(target.path);
    await bindPath(server, target.path, mode);
  }
  return target;
}

/** Abstract sockets and Windows pipes are not in the file system. */
function isFile(path: string): boolean {
  return !path.startsWith('\0') && process.platform !== 'win32';
}

async function bindPath(server: Server, path: string, mode: number): Promise<void> {
  // The file is made within `listen`, so it is never open to others, not even for a moment.
  const umask = load('node:worker_threads').isMainThread ? process.umask(0o077) : undefined;
  try {
    server.listen({ path, backlog: BACKLOG, exclusive: true });
  } finally {
    if (umask !== undefined) process.umask(umask);
  }
  if (server.listening && isFile(path)) fs().chmodSync(path, mode);
  await once(server, 'listening');
}

async function removeIfStale(path: string): Promise<void> {
  if (!fs().lstatSync(path).isSocket())
    throw systemError('EADDRINUSE', `${path} exists, and is not a socket`);
  const probe = load('node:net').connect({ path });
  const failure = await once(probe, 'connect').catch((error: unknown) => error);
  probe.destroy();
  if (hasCode(failure, 'ECONNREFUSED', 'ENOENT')) return fs().rmSync(path, { force: true });
  throw systemError('EADDRINUSE', `${path} is in use by ${holderOf(path) ?? 'another server'}`);
}

/** Who listens on `path`, as far as Linux will tell. It hides other users' processes, and any may be gone by now. */
function holderOf(path: string): string | undefined {
  const { readdirSync, readFileSync, readlinkSync } = fs();
  const sockets = attempt(() => readFileSync('/proc/net/unix', 'utf8').split('\n'))
    ?.filter((line) => line.endsWith(` ${path}`))
    .map((line) => `socket:[${line.split(/\s+/)[6]}]`);
  if (!sockets?.length) return undefined;
  const holds = (pid: string): boolean | undefined =>
    attempt(() => readdirSync(`/proc/${pid}/fd`))?.some((fd) =>
      sockets.includes(attempt(() => readlinkSync(`/proc/${pid}/fd/${fd}`)) ?? ''),
    );
  const pid = readdirSync('/proc').find((name) => /^\d+$/.test(name) && holds(name));
  return pid && `process ${pid} (${attempt(() => readFileSync(`/proc/${pid}/comm`, 'utf8').trim())})`;
}
