// When a worker ends, Node closes each descriptor that it opened and did not pass to `fs.close`. If a socket has closed
// one already, that number may belong to another thread's file by then. Node does not track a FileHandle's descriptor
// in this way. So in a worker, a descriptor that a socket may take over is opened as a FileHandle.
import type { FileHandle } from 'node:fs/promises';
import { fs, load } from '../helpers/lazy.js';
import { socketsHaveDescriptors } from './runtime.js';

/** An open descriptor, until one of its two methods is called. */
export interface Handover {
  readonly fd: number;
  /** Gives the descriptor up, to a socket that will close it. */
  release(): number;
  close(): void;
}

/** Opens a pipe that a socket may take over. On the main thread it is open before this returns. */
export async function openForSocket(path: string, flags: number): Promise<Handover> {
  const { openSync, promises } = fs();
  if (load('node:worker_threads').isMainThread || !socketsHaveDescriptors())
    return plain(openSync(path, flags));
  const handle = await promises.open(path, flags);
  const release = releaseOf(handle);
  if (release) return { fd: handle.fd, release, close: () => closeThroughSocket(release()) };
  try {
    return plain(openSync(path, flags));
  } finally {
    await handle.close();
  }
}

function plain(fd: number): Handover {
  return { fd, release: () => fd, close: () => fs().closeSync(fd) };
}

/** No public call takes a descriptor out of its FileHandle, so a Node that lacks this one goes without. */
function releaseOf(handle: FileHandle): (() => number) | undefined {
  const { fd } = handle;
  const key = Object.getOwnPropertySymbols(handle).find(({ description }) => description === 'kHandle');
  if (!key || typeof Reflect.get(handle, key)?.releaseFD !== 'function') return undefined;
  return () => {
    Reflect.get(handle, key).releaseFD();
    return fd;
  };
}

/** Unlike a FileHandle, a socket closes at once. */
function closeThroughSocket(fd: number): void {
  const { Socket } = load('node:net');
  new Socket({ fd, readable: false, writable: false }).destroy();
}

/** Whether opening `path` only copies a descriptor that is open already, as /dev/fd/3 does on macOS. */
export function opensAsCopy(path: string): boolean {
  return process.platform === 'darwin' && /^\/dev\/(fd\/\d+|std(in|out|err))$/.test(path);
}

/** Such an open ignores O_NONBLOCK. A socket sets that flag, and all copies of the descriptor share it. */
export async function unblockCopies(path: string, flags: number): Promise<void> {
  if (socketsHaveDescriptors()) closeThroughSocket((await openForSocket(path, flags)).release());
}
