// A durable session has no daemon to let its clients take turns. The far host cannot do it either, since a closed
// laptop looks like an idle client there. So a client listens on a socket, and names that in a file beside the session's.
import { hostname } from 'node:os';
import { join } from 'node:path';
import { type Channel, listen } from '../../../channel/index.js';
import { hasCode } from '../../../helpers/errors.js';
import { deferred, hangUp, ignore } from '../../../helpers/waiting.js';
import { makeSocketFolder, ToolFolder } from '../launch/folder.js';
import { newToken } from '../output/markers.js';
import { claimSessionFile } from './claim.js';
import { connectTo, type DaemonFile, readSessionFile, removeSessionFile } from './file.js';

export const lockPathOf = (session: string): string => `${session}.lock`;

/** Takes the lock, and resolves to the function that releases it. `onHeld` runs whenever another client has it. */
export async function lockSession(
  session: string,
  onHeld: () => Promise<void>,
): Promise<() => Promise<void>> {
  const path = lockPathOf(session);
  const folder = new ToolFolder(await makeSocketFolder());
  const socket = join(folder.path, 'socket');
  const lock: DaemonFile = {
    version: 1,
    isLock: true,
    host: hostname(),
    socket,
    secret: newToken(),
    pid: process.pid,
  };
  const released = deferred();
  const keepWaiting = (waiter: Channel): Promise<void> =>
    Promise.race([released.promise, waiter.read().catch(ignore)]).then(() => hangUp(waiter));
  const server = await listen({ path: socket }, keepWaiting, { onError: ignore });

  async function release(): Promise<void> {
    await removeSessionFile(path, lock.secret);
    released.resolve();
    await server.close();
    await folder.remove();
  }

  const onTaken = async (error: unknown): Promise<false> => {
    if (!hasCode(error, 'EEXIST')) throw error;
    await onHeld();
    return false;
  };
  try {
    while ((await claimSessionFile(path, lock).catch(onTaken)) === false);
    return release;
  } catch (error) {
    await release();
    throw error;
  }
}

/** Resolves when the client that has the lock releases it, or dies. */
export async function untilUnlocked(session: string, signal: AbortSignal | undefined): Promise<void> {
  const lock = await readSessionFile(lockPathOf(session)).catch(ignore);
  const holder = lock?.version === 1 && (await connectTo(session, lock));
  if (holder)
    await holder
      .read({ signal })
      .catch(ignore)
      .finally(() => hangUp(holder));
  signal?.throwIfAborted();
}
