// Opens the two ends of `chanstack pipe`.
import { fstatSync, type Stats, statSync } from 'node:fs';
import { openFifo, openFile, openStdio } from '../../index.js';
import { openCommand } from './command.js';
import { type Direction, type Endpoint, plain } from './endpoint.js';
import { openDescriptor, openOutputFile, openStdout } from './file.js';
import { descriptorOf, type EndpointName } from './names.js';
import { openListener, openSocket } from './socket.js';

/** `mode` is for a file that has to be made. */
export async function openEndpoint(
  name: EndpointName,
  direction: Direction,
  follow: boolean,
  mode = 0o666,
): Promise<Endpoint> {
  const { scheme, rest } = name;
  if (follow && direction === 'read') return openFollowed(name);
  if (scheme === 'exec') return openCommand(rest, direction);
  if (scheme === 'listen') return openListener(rest, direction);
  if (scheme === 'tcp' || scheme === 'unix') return openSocket(`${scheme}:${rest}`, direction);
  if (scheme === 'fifo') return plain(await openFifo({ [direction]: rest }));
  if (scheme === 'stdio') return direction === 'read' ? plain(openStdio(), 0) : openStdout();
  if (direction === 'read') return plain(await openFile(rest));
  const fd = descriptorOf(rest);
  return (fd !== undefined && (await openDescriptor(fd))) || openOutputFile(rest, follow, mode);
}

async function openFollowed({ scheme, rest }: EndpointName): Promise<Endpoint> {
  if (scheme !== 'file' && (scheme !== 'stdio' || !fstatSync(0).isFile()))
    throw new Error('--follow needs a regular file to read: name one with --from');
  return plain(await openFile(scheme === 'stdio' ? '/dev/stdin' : rest, 'r', { follow: true }));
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
  return 0o600 | (source.mode & 0o040 ? 0o060 : 0) | (source.mode & 0o004 ? 0o006 : 0);
}

function statsOf({ scheme, rest }: EndpointName, standard: 0 | 1): Stats | undefined {
  // What a command prints goes to our stdout.
  if (scheme === 'stdio' || (scheme === 'exec' && standard === 1)) return fstatSync(standard);
  return scheme === 'file' || scheme === 'fifo' ? statSync(rest, { throwIfNoEntry: false }) : undefined;
}
