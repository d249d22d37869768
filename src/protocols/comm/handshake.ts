import { type Channel, ChannelError, type ProtocolOptions, type WaitOptions } from '../../channel/index.js';
import { excerpt, hasCode, messageOf } from '../../helpers/errors.js';
import { abortable, ignore } from '../../helpers/waiting.js';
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
  channel.flush().catch(ignore);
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

export function isChannel(value: unknown): value is Channel {
  return typeof (value as Partial<Channel> | null | undefined)?.readLine === 'function';
}

/**
 * Runs the user's `prepare`, and then `greet` on the channel, or on the one that `prepare` gave in its place.
 * If either fails, the channel is closed.
 */
export async function setUp<T>(
  given: Channel,
  { prepare, signal }: ProtocolOptions & WaitOptions,
  greet: (channel: Channel) => Promise<T>,
): Promise<T> {
  let channel = given;
  try {
    signal?.throwIfAborted();
    const prepared = await abortable(Promise.resolve(prepare?.(given)), signal);
    if (isChannel(prepared)) channel = prepared;
    return await greet(channel);
  } catch (error) {
    await channel[Symbol.asyncDispose]().then(undefined, ignore);
    throw error;
  }
}
