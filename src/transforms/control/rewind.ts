import { ChannelError, type Layer, type Transform } from '../../channel/index.js';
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
    drain: (reason, layer) => (reason === 'pop' && toSkip > 0 ? finishSeek(toSkip, layer) : undefined),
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

/** Otherwise the position after a pop would depend on how much had been read ahead before the seek. */
async function finishSeek(count: number, layer: Layer): Promise<void> {
  for (let left = count; left > 0; ) {
    const chunk = await layer.receive();
    if (!chunk) return;
    if (chunk.length > left) layer.unread(chunk.subarray(left));
    left -= chunk.length;
  }
}
