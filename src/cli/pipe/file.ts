// Files and descriptors as the output of `chanstack pipe`.

import {
  closeSync,
  constants,
  existsSync,
  fstatSync,
  lstatSync,
  openSync,
  renameSync,
  rmSync,
  statSync,
} from 'node:fs';
import type { FileHandle } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { attempt, messageOf } from '../../helpers/errors.js';
import { writeToStream } from '../../helpers/write-to-stream.js';
import { createChannel, openFile, openStdio } from '../../index.js';
import { writeWhole } from '../../platform/descriptors.js';
import { atExit } from '../shared/signals.js';
import { type Endpoint, plain } from './endpoint.js';
import { overwrite } from './overwrite.js';

/** A file that takes the output until the copy has succeeded. */
interface Draft {
  readonly path: string;
  readonly target: string;
  /** The target is half overwritten, so the draft must outlive a failure. */
  isOnlyCopy: boolean;
}

export function openStdout(): Endpoint {
  const channel = openStdio();
  return {
    channel,
    fd: 1,
    async finish(): Promise<void> {
      // Some file systems tell of a failed write only when the file is closed.
      if (fstatSync(1).isFile()) await channel.end();
      await channel.close();
    },
  };
}

/** Opening such a path afresh would empty a file that is being appended to, and fails for a socket. */
export async function openDescriptor(fd: number): Promise<Endpoint | undefined> {
  const stats = statSync(`/dev/fd/${fd}`, { throwIfNoEntry: false });
  if (stats?.isFile()) return plain(createChannel({ write: (data) => writeWhole(fd, data) }), fd);
  if (!stats?.isSocket()) return undefined;
  const socket = fd === 2 ? process.stderr : new (await import('node:net')).Socket({ fd, readable: false });
  return plain(createChannel({ write: (data) => writeToStream(socket, data) }), fd);
}

/** Unless the output is wanted `atOnce`, it goes to a draft, so that a failure leaves the file as it was. */
export async function openOutputFile(path: string, atOnce: boolean, mode: number): Promise<Endpoint> {
  const old = statSync(path, { throwIfNoEntry: false });
  if (!old && lstatSync(path, { throwIfNoEntry: false }))
    throw new Error(`not writing through '${path}', a link to nothing`);
  if (atOnce || (old ? !old.isFile() : path.endsWith('/'))) {
    if (!old) closeSync(openSync(path, 'a', mode));
    const channel = await openFile(path, 'w');
    return plain(channel, (channel.base as Partial<FileHandle>).fd);
  }
  return old ? rewriteFile(path) : createFile(path, mode);
}

function createFile(path: string, mode: number): Promise<Endpoint> {
  const draft = createDraft(dirname(path), path, mode);
  return openDraft(draft, () => renameSync(draft.path, path));
}

/**
 * The draft is copied into the old file, never renamed over it. Its other names, its owner and those who have it
 * open would show the difference, and so would access lists and attributes, which Node cannot even see.
 */
function rewriteFile(path: string): Promise<Endpoint> {
  const fd = openSync(path, constants.O_WRONLY);
  const draft = attempt(() => createDraft(dirname(path), path, 0o600)) ?? createDraft(tmpdir(), path, 0o600);
  return openDraft(draft, () => {
    overwrite(fd, draft.path, () => {
      draft.isOnlyCopy = true;
    });
    closeSync(fd);
    draft.isOnlyCopy = false;
  });
}

function createDraft(folder: string, target: string, mode: number): Draft {
  const path = join(folder, `.chanstack-${process.pid}-${Math.random().toString(36).slice(2)}`);
  const draft = { path, target, isOnlyCopy: false };
  atExit(() => draft.isOnlyCopy || (existsSync(path) && rmSync(path)));
  try {
    closeSync(openSync(path, 'wx', mode));
  } catch (error) {
    throw explain(draft, error);
  }
  return draft;
}

async function openDraft(draft: Draft, putInPlace: () => void): Promise<Endpoint> {
  const channel = await openFile(draft.path, constants.O_WRONLY | constants.O_NOFOLLOW);
  return {
    channel,
    finish: () => channel.close().then(putInPlace),
    explain: (error) => explain(draft, error),
  };
}

function explain({ path, target, isOnlyCopy }: Draft, error: unknown): unknown {
  const message = messageOf(error);
  if (isOnlyCopy) return new Error(`${message}; '${target}' is damaged, and '${path}' has the output`);
  if (message.includes(path)) return new Error(message.replace(path, () => target));
  // Only the last step fails without naming its file.
  const { syscall, path: named } = error as NodeJS.ErrnoException;
  return syscall === 'write' && named === undefined ? new Error(`${message} '${target}'`) : error;
}
