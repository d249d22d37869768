import { open, rm } from 'node:fs/promises';
import { hostname } from 'node:os';
import { type Channel, ChannelError, connect } from '../../../channel/index.js';
import { hasCode } from '../../../helpers/errors.js';
import { ToolExitError } from '../errors.js';

export const FORMAT = 'chanstack-session';
const MAX_FILE_SIZE = 64 * 1024;

/** What every client learns of a session's tool. */
export interface Description {
  /** The preset, or else the command. A daemon of 0.2.0 does not say. */
  readonly tool?: string;
  readonly name: string;
  readonly errors: { source: string; flags: string };
}

/** A session whose tool belongs to a daemon on this machine. */
export interface DaemonFile {
  readonly version: 1;
  /** The machine on which `socket` and `pid` mean something. */
  readonly host: string;
  readonly socket: string;
  readonly secret: string;
  /** The daemon's process. SIGTERM ends the session. */
  readonly pid: number;
  /** The requests that the daemon knows besides `attach` and `end`. One of 0.2.0 takes any other for `end`. */
  readonly requests?: readonly string[];
  /** The last of ssh's arguments. */
  readonly sshHost?: string | undefined;
  readonly logFile?: string | undefined;
  /** Set in the lock of a durable session, which has the same form. */
  readonly isLock?: true;
}

/** A session whose tool lives on another host by itself. */
export interface DurableFile extends Description {
  readonly version: 2;
  readonly ssh: readonly string[];
  /** Where ssh runs, since its arguments may hold relative paths. */
  readonly cwd: string;
  /** The host's own name, and the private folder there. */
  readonly node: string;
  readonly folder: string;
  /** The token of the far shell's reports. */
  readonly secret: string;
  readonly logFile?: string | undefined;
}

/** What a session's file says. It is stored as JSON, behind `format`. */
export type SessionFile = DaemonFile | DurableFile;

/** Undefined for an empty file, such as `mktemp` makes. */
export async function readSessionFile(path: string): Promise<SessionFile | undefined> {
  const file = await open(path);
  try {
    const facts = await file.stat();
    const text = facts.isFile() && facts.size <= MAX_FILE_SIZE ? await file.readFile('utf8') : 'no';
    if (text === '') return undefined;
    const session = parse(text, path);
    // Another user could lead our scripts to a socket or a host of theirs.
    if (facts.uid !== process.getuid?.())
      throw new ChannelError('UNSUPPORTED', `${path} is another user's session`);
    return session;
  } finally {
    await file.close();
  }
}

function parse(text: string, path: string): SessionFile {
  let file: (SessionFile & { format: unknown }) | undefined;
  try {
    file = JSON.parse(text);
  } catch {
    // It is refused below.
  }
  if (file?.format !== FORMAT) throw new ChannelError('BAD_DATA', `${path} is not a session file`);
  const { version } = file;
  if (version !== 1 && version !== 2) {
    throw new ChannelError(
      'UNSUPPORTED',
      `${path} is a session of version ${version}, and 1 and 2 are known`,
    );
  }
  if (textsOf(file).every((field) => typeof field === 'string')) return file;
  throw new ChannelError('BAD_DATA', `the session file ${path} of version ${version} is damaged`);
}

function textsOf(file: SessionFile): unknown[] {
  if (file.version === 1) return [file.host, file.socket, file.secret];
  const ssh = Array.isArray(file.ssh) ? file.ssh : [undefined];
  return [...ssh, file.cwd, file.node, file.folder, file.secret, file.name, file.errors?.source];
}

export function descriptionOf({
  tool,
  name,
  errors,
}: {
  tool: string;
  name: string;
  errors: RegExp;
}): Description {
  return { tool, name, errors: { source: errors.source, flags: errors.flags } };
}

export function staleError(path: string): ToolExitError {
  return new ToolExitError(`the session ${path} is stale: its tool has gone`, { reason: 'exit' });
}

/** A connection to the socket that the file names, or undefined if the file is stale. */
export async function connectTo(path: string, file: DaemonFile): Promise<Channel | undefined> {
  try {
    return await connect({ path: file.socket });
  } catch (error) {
    if (!hasCode(error, 'ENOENT') && !hasCode(error, 'ECONNREFUSED')) throw error;
    if (file.host === hostname() || file.isLock) return undefined;
    throw new ChannelError(
      'UNSUPPORTED',
      `the session ${path} was started on ${file.host}, and can be used only there`,
    );
  }
}

/** Removes the file, unless it has become another session's. */
export async function removeSessionFile(path: string, secret: string): Promise<void> {
  const session = await readSessionFile(path).catch(() => undefined);
  if (session?.secret === secret) await rm(path, { force: true });
}
