import { ChannelError, type Transform } from '../../channel/index.js';
import { checkInteger } from '../../helpers/options.js';
import { exclusive } from '../support/exclusive.js';
import { History } from '../support/history.js';
import { unchanged } from '../support/output.js';

/** Lets `seek` go back over the last `bytes` bytes read, on any channel. Positions count from the push. */
export function rewind(bytes: number): Transform {
  checkInteger('bytes', bytes);
  let history = new History();
  /** Bytes that a forward seek has yet to pass over. */
  let toSkip = 0;
  const reset = (): void => {
    history = new History();
    toSkip = 0;
  };
  return {
    name: 'rewind',
    ...exclusive(undefined, reset),
    read(data, layer): Buffer {
      // The reader has not yet reached this chunk or what is buffered, so they do not count against the window.
      history.append(data, bytes + layer.buffered);
      if (toSkip === 0) return data;
      const rest = data.subarray(toSkip);
      toSkip -= data.length - rest.length;
      return rest;
    },
    drain(reason): void {
      if (reason !== 'pop' || toSkip === 0) return;
      throw new ChannelError('UNSUPPORTED', `popped with ${toSkip} bytes of a forward seek not yet skipped`);
    },
    write: unchanged,
    seek(offset, origin, layer): number {
      if (origin === 'end') throw new ChannelError('UNSUPPORTED', 'cannot seek from the end');
      const target = origin === 'start' ? offset : history.end + toSkip + offset;
      if (target < history.start) {
        const problem = `cannot seek to ${target}: only the last ${bytes} bytes read are kept`;
        throw new ChannelError('UNSUPPORTED', problem);
      }
      toSkip = Math.max(0, target - history.end);
      if (target < history.end) layer.unread(history.takeFrom(target));
      return target;
    },
  };
}
