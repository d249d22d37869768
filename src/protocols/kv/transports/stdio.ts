import type { Writable } from 'node:stream';
import { createChannel, type MaybePromise } from '../../../channel/index.js';
import { Condition, hangUp, within } from '../../../helpers/waiting.js';
import type { ToolProcess } from '../launch/process.js';
import type { Demultiplexer } from '../output/demultiplexer.js';
import { prefixedRecords, type Transport } from './transport.js';

/** Through ssh or a queue, the exit status comes some time after the news of the tool's end. */
const STATUS_TIMEOUT_MS = 2000;

/** Records go to the tool's stdin, and come back among its output, from which the demux takes them. */
export function stdioTransport(process: ToolProcess, demux: Demultiplexer, maxSize: number): Transport {
  const stdin = process.stdin as Writable;
  const changed = new Condition();
  let fragments: Buffer[] = [];
  let ended = false;

  function read(): MaybePromise<Buffer | null> {
    if (fragments.length === 0) return ended ? null : changed.wait().then(read);
    const data = fragments.length === 1 ? (fragments[0] as Buffer) : Buffer.concat(fragments);
    fragments = [];
    return data;
  }

  demux.onFragment = (fragment): void => {
    fragments.push(fragment);
    changed.notify();
  };
  process.pipes[0]?.once('close', () => {
    ended = true;
    changed.notify();
  });
  // The queue of calls bounds what is written ahead, and a failure shows as the end of the process.
  const channel = createChannel({ read, write: (data) => void stdin.write(Buffer.from(data)) });
  return {
    channel: Promise.resolve(channel),
    lost: demux.gone.then(() => within(STATUS_TIMEOUT_MS, process.exited)),
    framing: prefixedRecords(maxSize),
    wakesForAnswers: true,
    async close(): Promise<void> {
      await hangUp(channel);
      stdin.destroy();
    },
  };
}
