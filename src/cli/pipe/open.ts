// Opens the two ends of `chanstack pipe`.
import { type BigIntStats, fstatSync, statSync } from 'node:fs';
import { openFifo, openFile, openStdio } from '../../index.js';
import { wasClosedByShell } from '../../platform/descriptors.js';
import type { SocketPlanner } from '../shared/sockets.js';
import { openCommand } from './command.js';
import { type Direction, type Endpoint, plain } from './endpoint.js';
import { openDescriptor, openOutputFile, openStdout } from './file.js';
import { descriptorOf, type EndpointName, socketIn } from './names.js';
import { openListener, openSocket } from './socket.js';

/** What the flags say about both ends. */
export interface Settings {
  readonly follow: boolean;
  readonly terminator: Buffer | undefined;
  /** For a file that has to be made. */
  readonly mode: number;
}

/** Checks an end, and returns a function that opens it. So a mistake in `--to` shows before `--from` waits for a peer. */
export async function prepareEndpoint(
  name: EndpointName,
  direction: Direction,
  settings: Settings,
  plan: SocketPlanner,
): Promise<() => Promise<Endpoint>> {
  const [role, address] = socketIn(name) ?? [];
  if (settings.follow && direction === 'read') return () => openFollowed(name, settings);
  if (name.scheme === 'stdio' && wasClosedByShell(direction === 'read' ? 0 : 1))
    throw new Error(`EBADF: ${direction === 'read' ? 'stdin' : 'stdout'} is closed`);
  if (!role || address === undefined) return () => openLocal(name, direction, settings);
  const socket = await plan(role, address);
  return () => (role === 'listen' ? openListener(socket, direction) : openSocket(socket, direction));
}

async function openLocal(
  { scheme, rest }: EndpointName,
  direction: Direction,
  { follow, mode }: Settings,
): Promise<Endpoint> {
  if (scheme === 'exec') return openCommand(rest, direction);
  if (scheme === 'fifo') return plain(await openFifo({ [direction]: rest }));
  if (scheme === 'stdio') return direction === 'read' ? plain(openStdio(), 0) : openStdout();
  if (direction === 'read') return plain(await openFile(rest));
  const fd = descriptorOf(rest);
  return (fd !== undefined && (await openDescriptor(fd))) || openOutputFile(rest, follow, mode);
}

async function openFollowed({ scheme, rest }: EndpointName, { terminator }: Settings): Promise<Endpoint> {
  // Windows has no /dev/stdin.
  const isStdinFile = scheme === 'stdio' && process.platform !== 'win32' && fstatSync(0).isFile();
  if (scheme !== 'file' && !isStdinFile)
    throw new Error('--follow needs a regular file to read: name one with --from');
  return plain(await openFile(scheme === 'stdio' ? '/dev/stdin' : rest, 'r', { follow: true, terminator }));
}

/** A copy that reads its own output never ends. One that replaces its input only when it is done is fine. */
export function checkDistinct(from: EndpointName, to: EndpointName, follow: boolean): void {
  const [input, output] = [statsOf(from, 0), statsOf(to, 1)];
  if (!input || input.ino !== output?.ino || input.dev !== output.dev) return;
  const drafted = to.scheme === 'file' && descriptorOf(to.rest) === undefined && !follow;
  if (input.isFIFO() || (input.isFile() && !drafted)) throw new Error('the input file is also the output');
}

/** As with cp and gzip, the copy of a private file is private. */
export function modeOfCopy(from: EndpointName): number {
  const source = from.scheme === 'file' ? statsOf(from, 0) : undefined;
  if (!source?.isFile()) return 0o666;
  return 0o600 | (source.mode & 0o040n ? 0o060 : 0) | (source.mode & 0o004n ? 0o006 : 0);
}

/** In bigints, since Windows has file ids that a number would round to the same. */
function statsOf({ scheme, rest }: EndpointName, standard: 0 | 1): BigIntStats | undefined {
  // What a command prints goes to our stdout.
  if (scheme === 'stdio' || (scheme === 'exec' && standard === 1))
    return fstatSync(standard, { bigint: true });
  return scheme === 'file' || scheme === 'fifo'
    ? statSync(rest, { bigint: true, throwIfNoEntry: false })
    : undefined;
}
