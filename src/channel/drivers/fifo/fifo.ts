import { fs } from '../../../helpers/lazy.js';
import { warnOfUnknown } from '../../../helpers/options.js';
import { abortable } from '../../../helpers/waiting.js';
import { opensAsCopy, unblockCopies } from '../../../platform/handover.js';
import { channelOver } from '../../channel.js';
import { ChannelError } from '../../errors.js';
import type { Channel, Driver } from '../../types.js';
import { FifoReader } from './reader.js';
import { FifoWriter, PIPE_BUF } from './writer.js';

/** The options of `openFifo`. */
export interface FifoOptions {
  /** The path of the FIFO to read. */
  read?: string | undefined;
  /** The path of the FIFO to write. */
  write?: string | undefined;
  /** Opens the pipes afresh for each record. */
  reopen?: boolean | undefined;
  /** Has the close wait for a reader even if nothing was written, so that the reader sees an empty input. */
  waitForReader?: boolean | undefined;
}

/**
 * A channel over one FIFO for each direction. Resolves at once, peer or no peer.
 *
 * @example
 * await using tool = await openFifo({ read: 'from-tool', write: 'to-tool' });
 */
export async function openFifo(options: FifoOptions): Promise<Channel> {
  warnOfUnknown('openFifo', options, [
    'read',
    'write',
    'reopen',
    'waitForReader',
  ] satisfies (keyof FifoOptions)[]);
  const { read, write, reopen = false, waitForReader = false } = options;
  if (read === undefined && write === undefined)
    throw new TypeError('openFifo needs a path to read, to write or both');
  for (const path of [read, write]) {
    if (path !== undefined && !fs().statSync(path).isFIFO())
      throw new ChannelError('UNSUPPORTED', `${path} is not a FIFO`);
  }
  if (read && opensAsCopy(read)) await unblockCopies(read, fs().constants.O_RDONLY);
  if (write && opensAsCopy(write)) await unblockCopies(write, fs().constants.O_WRONLY);
  const reader = read === undefined ? undefined : new FifoReader(read, reopen);
  await reader?.open();
  const writer = write === undefined ? undefined : new FifoWriter(write);
  // A peer may be waiting to open its reading end before it writes anything.
  if (!reopen) writer?.openInBackground();
  // Whether the close must wait for a reader, as the shell's `: >fifo` does, so that the reader sees an end.
  let mustSendEnd = waitForReader;
  const driver: Driver = {
    read: reader && (() => reader.read()),
    write: writer && ((data) => writer.write(data)),
    takesSlices: true,
    joinsUpTo: PIPE_BUF,
    writeEmpty(): void {
      mustSendEnd = true;
    },
    end: () => (reopen && !mustSendEnd ? writer?.close(false) : writer?.end()),
    async close({ signal }): Promise<void> {
      reader?.close();
      try {
        if (mustSendEnd && !signal?.aborted) await abortable(Promise.resolve(writer?.end()), signal);
      } finally {
        writer?.close(!reopen);
      }
    },
  };
  if (reopen) {
    driver.endRecord = (): unknown => {
      mustSendEnd = false;
      return writer?.endRecord();
    };
  }
  return channelOver(driver, { read, write });
}
