import { type Channel, ChannelError } from '../../channel/index.js';
import { excerpt, hasCode, messageOf } from '../../helpers/errors.js';
import { formatList } from '../tcl/format.js';
import { parseList } from '../tcl/parse.js';

// client: {3 2} 0⏎      the versions it offers and its own port, with no outer braces
// server: {vers 3}␍⏎    only for version 3, so a client cannot wait for it

export type CommVersion = 3 | 2;
const VERSIONS: readonly string[] = ['3', '2'];
const MAX_HELLO = 4096;

export function checkVersions(versions: readonly CommVersion[] = [3, 2]): readonly CommVersion[] {
  if (versions.length === 0 || !versions.every((version) => VERSIONS.includes(String(version)))) {
    throw new RangeError(`versions must hold 3, 2 or both, not [${versions.join(', ')}]`);
  }
  return versions;
}

export function formatHello(id: string, versions: readonly CommVersion[]): string {
  return `${formatList([versions, id])}\n`;
}

export function checkChosenVersion(version: string): void {
  if (VERSIONS.includes(version)) return;
  throw new ChannelError(
    'UNSUPPORTED',
    `the server chose comm version ${excerpt(version)}; 3 and 2 are known`,
  );
}

/** Flushes, for a layer that holds output, but does not wait for the peer. A failure recurs on the next write. */
export async function sendLine(channel: Channel, line: string): Promise<void> {
  await channel.write(line);
  channel.flush().catch(() => {});
}

/** Reads a client's hello and answers it. Resolves to the client's id. */
export async function answerHello(channel: Channel, signal: AbortSignal): Promise<string> {
  const { offered, id } = await readHello(channel, signal);
  const version = offered.find((candidate) => VERSIONS.includes(candidate));
  if (version === undefined) {
    const problem = `the client offers comm versions ${excerpt(formatList(offered))}; 3 and 2 are known`;
    throw new ChannelError('UNSUPPORTED', problem);
  }
  if (version === '3') await sendLine(channel, '{vers 3}\r\n');
  return id;
}

async function readHello(channel: Channel, signal: AbortSignal): Promise<{ offered: string[]; id: string }> {
  try {
    const line = await channel.readLine({ maxSize: MAX_HELLO, signal });
    if (line === null) throw new ChannelError('CLOSED', 'the client left before its hello');
    const [versions = '', id = '0'] = parseList(line);
    return { offered: parseList(versions), id };
  } catch (error) {
    const code = (['BAD_DATA', 'TOO_LARGE'] as const).find((candidate) => hasCode(error, candidate));
    throw code ? new ChannelError(code, `not a comm hello: ${messageOf(error)}`, { cause: error }) : error;
  }
}
