import type { Layer, Mode, Transform } from '../../channel/index.js';
import { warnOfUnknown } from '../../helpers/options.js';
import { exclusive } from '../support/exclusive.js';
import { unchanged } from '../support/output.js';

/** The layer that {@link counter} makes. Its totals can still be read after the pop. */
export interface Counter extends Transform {
  readonly bytesRead: number;
  readonly bytesWritten: number;
}

interface Totals {
  bytesRead: number;
  bytesWritten: number;
}

// All counters share these two functions, which lets the engine inline them.
function read(this: Totals, data: Buffer): Buffer {
  this.bytesRead += data.length;
  return data;
}

function write(this: Totals, data: Buffer): Buffer {
  this.bytesWritten += data.length;
  return data;
}

/**
 * Counts the bytes that cross it. The totals outlive a pop, and go on at the next push.
 * With `exact`, read-ahead does not count: only the bytes that the reader, or the layer above, has used.
 */
export function counter(options: { exact?: boolean } = {}): Counter {
  warnOfUnknown('counter', options, ['exact']);
  if (options.exact) return exactCounter();
  return { name: 'counter', oneToOne: true, bytesRead: 0, bytesWritten: 0, read, write, ...exclusive() };
}

function exactCounter(): Counter {
  const { initialize, finalize } = exclusive();
  let earlier = 0;
  let current: Layer | undefined;
  return {
    name: 'counter',
    oneToOne: true,
    get bytesRead(): number {
      return earlier + (current?.used ?? 0);
    },
    bytesWritten: 0,
    initialize(mode: Mode, layer: Layer): void {
      initialize(mode);
      current = layer;
    },
    finalize(layer: Layer): void {
      earlier += layer.used;
      current = undefined;
      finalize();
    },
    read: unchanged,
    write,
  };
}
