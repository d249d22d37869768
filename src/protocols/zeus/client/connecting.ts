import { dirname, join } from 'node:path';
import { ChannelError, type ProtocolOptions, type WaitOptions } from '../../../channel/index.js';
import { attempt, hasCode } from '../../../helpers/errors.js';
import { fs } from '../../../helpers/lazy.js';
import { hangUp } from '../../../helpers/waiting.js';
import { connectDescriptors } from '../descriptor-channel.js';
import { forms, isHangUp, Link, SOCKET_NAME, socketPath } from '../link.js';
import type { Answers } from '../status.js';

/** How a client finds its master. */
export interface ClientOptions extends WaitOptions, ProtocolOptions {
  /** The master's socket; by default `$ZEUSSOCK`, else `.zeus.sock`. */
  path?: string | undefined;
  /** With neither of those two nor a `.zeus.sock` in this folder, takes your nearest one above it. */
  searchParents?: boolean | undefined;
}

/** The names in `ClientOptions`. */
export const CLIENT_OPTIONS = [
  'path',
  'searchParents',
  'signal',
  'prepare',
] satisfies (keyof ClientOptions)[];

/** A master's socket, and whether it took a search of the parent folders. */
interface FoundSocket {
  path: string;
  inParent: boolean;
}

/** Anyone can leave a socket in /tmp, and its master would be given our terminal and environment. */
function isOwnSocket(path: string): boolean {
  const stats = attempt(() => fs().statSync(path, { throwIfNoEntry: false }));
  return !!stats?.isSocket() && stats.uid === process.geteuid?.();
}

/** The socket to try. It need not exist. */
export function findSocket(options: ClientOptions): FoundSocket {
  const path = socketPath(options.path);
  const isNamed = options.path !== undefined || !!process.env.ZEUSSOCK;
  if (options.searchParents && !isNamed && !fs().existsSync(path)) {
    // A relative path fits in a socket's address however long the project's own is.
    let above = SOCKET_NAME;
    for (let folder = process.cwd(); folder !== dirname(folder); folder = dirname(folder)) {
      above = join('..', above);
      if (isOwnSocket(above)) return { path: above, inParent: true };
    }
  }
  return { path, inParent: false };
}

/** Connects, or rejects with `CLOSED` if no master listens. */
export async function connectToMaster(path: string, options: ClientOptions): Promise<Link> {
  const channel = await connectDescriptors({ path }, { signal: options.signal }).catch((cause: unknown) => {
    if (!hasCode(cause, 'ENOENT', 'ECONNREFUSED')) throw cause;
    const message = `no master is listening on ${path}; start one with 'chanstack zeus start'`;
    throw new ChannelError('CLOSED', message, { cause });
  });
  try {
    return await Link.over(channel, options);
  } catch (error) {
    await hangUp(channel);
    throw error;
  }
}

/**
 * Connects, and asks for something that Zeus's handshake lacks. Our master agrees at once.
 * Any other hangs up before it has run anything, and then this resolves to undefined.
 */
export async function ask(
  what: keyof Answers | 'here',
  path: string,
  options: ClientOptions,
): Promise<Link | undefined> {
  const master = await connectToMaster(path, options);
  try {
    await master.send(`A:${what}`);
    await master.expect(forms.agreement, options);
    return master;
  } catch (error) {
    await hangUp(master.channel);
    if (isHangUp(error)) return undefined;
    throw error;
  }
}

/** The error for a master that hung up on `ask`. */
export function notOurMaster(path: string, what: string): ChannelError {
  const reason = "it is Zeus's own or an older chanstack, or has just ended";
  return new ChannelError('UNSUPPORTED', `the master on ${path} cannot ${what}: ${reason}`);
}
