import { link, lstat, open, rename, rm, writeFile } from 'node:fs/promises';
import { hostname } from 'node:os';
import { ChannelError, connect } from '../../../channel/index.js';
import { hasCode } from '../../../helpers/errors.js';
import { hangUp } from '../../../helpers/hang-up.js';

const FORMAT = 'chanstack-session';
const VERSION = 1;
const MAX_FILE_SIZE = 16 * 1024;

/** What a session's file says. It is stored as JSON, behind `format` and `version`. */
export interface SessionFile {
  /** The machine on which `socket` and `pid` mean something. */
  readonly host: string;
  readonly socket: string;
  readonly secret: string;
  /** The daemon's process. SIGTERM ends the session. */
  readonly pid: number;
}

/** Undefined for an empty file, such as `mktemp` makes. */
export async function readSessionFile(path: string): Promise<SessionFile | undefined> {
  const file = await open(path);
  try {
    const facts = await file.stat();
    const fields = facts.isFile() && facts.size <= MAX_FILE_SIZE ? await file.readFile('utf8') : 'no';
    if (fields === '') return undefined;
    const session = parse(fields, path);
    // Another user could lead our scripts to a socket of theirs.
    if (facts.uid !== process.getuid?.())
      throw new ChannelError('UNSUPPORTED', `${path} is another user's session`);
    return session;
  } finally {
    await file.close();
  }
}

function parse(text: string, path: string): SessionFile {
  let fields: (SessionFile & { format: unknown; version: unknown }) | undefined;
  try {
    fields = JSON.parse(text);
  } catch {
    // It is refused below.
  }
  if (fields?.format !== FORMAT) throw new ChannelError('BAD_DATA', `${path} is not a session file`);
  if (fields.version !== VERSION) {
    throw new ChannelError(
      'UNSUPPORTED',
      `${path} is a session of version ${fields.version}, and ${VERSION} is known`,
    );
  }
  if ([fields.host, fields.socket, fields.secret].every((field) => typeof field === 'string')) return fields;
  throw new ChannelError('BAD_DATA', `the session file ${path} is damaged`);
}

/** A connection to the session's daemon, or undefined if the file is stale. */
export async function reachDaemon(
  path: string,
  session: SessionFile | undefined,
): Promise<Awaited<ReturnType<typeof connect>> | undefined> {
  if (!session) return undefined;
  try {
    return await connect({ path: session.socket });
  } catch (error) {
    if (!hasCode(error, 'ENOENT') && !hasCode(error, 'ECONNREFUSED')) throw error;
    if (session.host === hostname()) return undefined;
    throw new ChannelError(
      'UNSUPPORTED',
      `the session ${path} was started on ${session.host}, and can be used only there`,
    );
  }
}

/** Puts the file in place, whole, unless it names a session that lives. Of several that try at once, one succeeds. */
export async function claimSessionFile(path: string, session: SessionFile): Promise<void> {
  const draft = `${path}.${process.pid}.new`;
  const text = `${JSON.stringify({ format: FORMAT, version: VERSION, ...session }, null, 2)}\n`;
  await writeFile(draft, text, { mode: 0o600, flag: 'wx' }).catch((error: Error) => {
    error.message = error.message.replace(draft, path);
    throw error;
  });
  try {
    if (await claim(path, draft)) return;
  } finally {
    await rm(draft, { force: true });
  }
  throw Object.assign(new Error(`the session ${path} is running already`), { code: 'EEXIST' });
}

async function claim(path: string, draft: string): Promise<boolean> {
  for (;;) {
    try {
      await link(draft, path);
      return true;
    } catch (error) {
      if (!hasCode(error, 'EEXIST')) throw error;
    }
    const stale = await secretIfStale(path);
    if (stale === 'alive') return false;
    if (stale === 'gone') continue;
    // Only the holder of this second name may replace the stale file, and only if that is still there.
    const right = `${path}.next`;
    if (!(await claim(right, draft))) return false;
    if ((await secretIfStale(path)) === stale) return rename(right, path).then(() => true);
    await rm(right);
  }
}

async function secretIfStale(path: string): Promise<string> {
  try {
    const session = await readSessionFile(path);
    const daemon = await reachDaemon(path, session);
    if (!daemon) return session?.secret ?? '';
    await hangUp(daemon);
    return 'alive';
  } catch (error) {
    // A link that leads nowhere never goes away by itself.
    if (hasCode(error, 'ENOENT') && !(await lstat(path).catch(() => undefined))?.isSymbolicLink())
      return 'gone';
    throw error;
  }
}

/** Removes the file, unless it has become another session's. */
export async function removeSessionFile(path: string, secret: string): Promise<void> {
  const session = await readSessionFile(path).catch(() => undefined);
  if (session?.secret === secret) await rm(path, { force: true });
}
