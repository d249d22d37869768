import { randomUUID } from 'node:crypto';
import { link, lstat, rename, rm, rmdir, writeFile } from 'node:fs/promises';
import { dirname } from 'node:path';
import { hasCode } from '../../../helpers/errors.js';
import { hangUp, ignore } from '../../../helpers/waiting.js';
import { askHost } from './far-shell.js';
import { connectTo, FORMAT, readSessionFile, type SessionFile } from './file.js';

/** Puts the file in place, whole, unless it names a session that lives. Of several that try at once, one succeeds. */
export async function claimSessionFile(path: string, session: SessionFile): Promise<void> {
  const draft = `${path}.${randomUUID().slice(0, 8)}.new`;
  const text = `${JSON.stringify({ format: FORMAT, ...session }, null, 2)}\n`;
  await writeFile(draft, text, { mode: 0o600, flag: 'wx' }).catch((error: Error) => {
    error.message = error.message.replace(draft, path);
    throw error;
  });
  try {
    if (await claim(path, draft)) return;
  } finally {
    await rm(draft, { force: true });
  }
  throw runningError(path);
}

export function runningError(path: string): Error {
  return Object.assign(new Error(`the session ${path} is running already`), { code: 'EEXIST' });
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

async function isAlive(path: string, session: SessionFile): Promise<boolean> {
  if (session.version === 2) return (await askHost(session, ['status'])) !== undefined;
  const channel = await connectTo(path, session);
  if (channel) await hangUp(channel);
  return channel !== undefined;
}

/** The secret of a stale file, which tells it from a later one; or else 'alive' or 'gone'. */
export async function secretIfStale(path: string): Promise<string> {
  try {
    const session = await readSessionFile(path);
    if (!session) return '';
    if (await isAlive(path, session)) return 'alive';
    // A client that was killed along with its watchdog has left its socket, and only this file names that.
    if (session.version === 1 && session.isLock)
      await rm(session.socket)
        .then(() => rmdir(dirname(session.socket)))
        .catch(ignore);
    return session.secret;
  } catch (error) {
    // A link that leads nowhere never goes away by itself.
    if (hasCode(error, 'ENOENT') && !(await lstat(path).catch(() => undefined))?.isSymbolicLink())
      return 'gone';
    throw error;
  }
}
