import type { Layer, Mode, Transform } from '../../channel/index.js';
import { warnOfUnknown } from '../../helpers/options.js';
import { exclusive } from '../support/exclusive.js';
import { unchanged } from '../support/output.js';

/** The layer that {@link counter} makes. Its totals can still be read after the pop. */
export interface Counter extends Transform {
  readonly bytesRead: number;
  readonly bytesWritten: number;
}

/** The options of {@link counter} and `checksum`. */
export interface ObserverOptions {
  /** Leaves out read-ahead, and takes only the bytes that the reader, or the layer above, has used. */
  exact?: boolean | undefined;
  /** Tells this layer from others of its kind, in `channel.layers`, errors and traces. */
  name?: string | undefined;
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
 *
 * @example
 * const traffic = await channel.push(counter({ name: 'wire' }));
 * await channel.readAll();
 * console.log(traffic.bytesRead);
 */
export function counter(options: ObserverOptions = {}): Counter {
  warnOfUnknown('counter', options, ['exact', 'name'] satisfies (keyof ObserverOptions)[]);
  const { name = 'counter' } = options;
  if (options.exact) return exactCounter(name);
  return { name, oneToOne: true, bytesRead: 0, bytesWritten: 0, read, write, ...exclusive() };
}

function exactCounter(name: string): Counter {
  let earlier = 0;
  let current: Layer | undefined;
  const bytesRead = (): number => earlier + (current?.used ?? 0);
  const { initialize, finalize } = exclusive(undefined, (layer) => {
    earlier += layer.used;
    current = undefined;
  });
  return {
    name,
    oneToOne: true,
    get bytesRead(): number {
      return bytesRead();
    },
    bytesWritten: 0,
    initialize(mode: Mode, layer: Layer): void {
      initialize(mode, layer);
      current = layer;
      // A copy made with `{ ...layer }` has the getter's value at that time, and not the getter.
      Reflect.defineProperty(this ?? {}, 'bytesRead', { get: bytesRead });
    },
    finalize,
    read: unchanged,
    write,
  };
}
