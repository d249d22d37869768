import type { FileHandle } from 'node:fs/promises';
import { copyOf } from '../../../helpers/bytes.js';
import { fs, load } from '../../../helpers/lazy.js';
import { warnOfUnknown } from '../../../helpers/options.js';
import { ignore } from '../../../helpers/waiting.js';
import { channelOver } from '../../channel.js';
import { ChannelError } from '../../errors.js';
import type { Bytes, Channel, Driver } from '../../types.js';
import { openFifo } from '../fifo/fifo.js';
import { DirectWrites, isOnLocalDisk } from './direct-writes.js';
import { OpenFile } from './driver.js';
import { type Access, accessOf, deviceFlags } from './flags.js';
import { followFile } from './follow.js';

/** The options of `openFile`. */
export interface FileOptions {
  /** Waits at the end of the file for more, and goes on through truncation and rotation, as `tail -F` does. */
  follow?: boolean | undefined;
  /** With `follow`: is added where a file is rotated or truncated in the middle of a line. Usually `'\n'`. */
  terminator?: Bytes | undefined;
}

/**
 * Opens a file with the flags of `fs.open`. A regular file is seekable, and a FIFO opens as by `openFifo`.
 *
 * @example
 * await using file = await openFile('app.log.gz');
 * await file.push(gzip());
 * console.log(await file.readLine());
 */
export async function openFile(
  path: string,
  flags: string | number = 'r',
  options?: FileOptions,
): Promise<Channel> {
  warnOfUnknown('openFile', options, ['follow', 'terminator'] satisfies (keyof FileOptions)[]);
  const access = accessOf(flags);
  const follow = options?.follow;
  if (follow && access.writable) throw new TypeError(`follow is for reading only, so use the flags 'r'`);
  const terminator = copyOf(options?.terminator ?? '');
  if (terminator.length > 0 && !follow) throw new TypeError('terminator needs the option follow');
  const { promises } = fs();
  const found = await promises.stat(path).catch(() => undefined);
  if (follow && found && !found.isFile()) {
    throw new ChannelError('UNSUPPORTED', `${path} is not a regular file, so it cannot be followed`);
  }
  // Opening a FIFO in the ordinary way would hold a pool thread until its peer came.
  if (found?.isFIFO() && !access.exclusive) {
    return openFifo({ read: access.readable ? path : undefined, write: access.writable ? path : undefined });
  }
  const handle = await promises.open(path, found?.isCharacterDevice() ? deviceFlags(flags) : flags);
  try {
    if (follow) return followFile(path, handle, terminator);
    return channelOver(await driverOf(path, handle, access), handle);
  } catch (error) {
    await handle.close().catch(ignore);
    throw error;
  }
}

async function driverOf(path: string, handle: FileHandle, access: Access): Promise<Driver> {
  const { readable, writable, appends, synchronous } = access;
  // The system has just looked the file up, so this needs no trip to the thread pool.
  const stats = fs().fstatSync(handle.fd);
  const local = writable && !synchronous && (await isOnLocalDisk(path));
  if (readable && stats.isCharacterDevice() && load('node:tty').isatty(handle.fd)) {
    throw new ChannelError(
      'UNSUPPORTED',
      `${path} is a terminal, whose reads would block a thread; use openStdio`,
    );
  }
  const regular = stats.isFile();
  const position = regular ? (appends && !readable ? stats.size : 0) : null;
  const directWrites = regular && local ? new DirectWrites() : undefined;
  const file = new OpenFile({ path, handle, appends, position, directWrites });
  const driver: Driver = {
    takesSlices: true,
    waitsForPeer: stats.isCharacterDevice(),
    close: () => file.close(),
  };
  if (readable) driver.read = () => file.read();
  if (writable) driver.write = (data) => file.write(data);
  if (regular) driver.seek = (offset, origin) => file.seek(offset, origin);
  return driver;
}
