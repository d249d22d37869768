import type { Layer, Mode, Transform } from '../../channel/index.js';
import { warnOfUnknown } from '../../helpers/options.js';
import { exclusive } from '../support/exclusive.js';
import { History, MAX_REWOUND } from '../support/history.js';
import { newSum, type Sum } from '../support/sums.js';
import type { ObserverOptions } from './counter.js';

/** A layer that sums the bytes that cross it. */
export interface Checksum extends Transform {
  /** The sum of what has crossed since the push. It may be asked for at any time, also after the pop. */
  digest(direction: 'read' | 'write'): Buffer;
}

/**
 * Sums each direction with 'crc32', 'adler32' or any hash of node:crypto. Data passes unchanged.
 *
 * @example
 * const sum = await channel.push(checksum('sha256'));
 * await channel.readAll();
 * console.log(sum.digest('read').toString('hex'));
 */
export function checksum(algorithm: string, options: ObserverOptions = {}): Checksum {
  warnOfUnknown('checksum', options, ['exact', 'name'] satisfies (keyof ObserverOptions)[]);
  let input: Pick<Sum, 'update' | 'digest'> = newSum(algorithm);
  let output = newSum(algorithm);

  function start(_mode: Mode, layer: Layer): void {
    input = options.exact ? new SumOfUsed(newSum(algorithm), layer) : newSum(algorithm);
    output = newSum(algorithm);
  }

  /** The exact sum lets go of the bytes that it has kept, and of the channel. */
  function stop(): void {
    if (input instanceof SumOfUsed) input = input.current();
  }

  return {
    name: options.name ?? 'checksum',
    oneToOne: true,
    ...exclusive(start, stop),
    clear(layer): void {
      if (input instanceof SumOfUsed && layer.buffered === 0) input.dropUnused();
    },
    read(data): Buffer {
      input.update(data);
      return data;
    },
    write(data): Buffer {
      output.update(data);
      return data;
    },
    digest(direction): Buffer {
      if (direction === 'read' || direction === 'write')
        return (direction === 'read' ? input : output).digest();
      throw new RangeError(`direction must be 'read' or 'write', not ${String(direction)}`);
    },
  };
}

interface PartialSum {
  readonly sum: Sum;
  end: number;
}

/** A sum cannot be undone, and bytes can be given back. So the latest are kept, and summed only when asked for. */
class SumOfUsed {
  readonly #layer: Layer;
  readonly #history = new History();
  /** Of the bytes that can no longer come back. */
  readonly #certain: PartialSum;
  /** The sum at the last `digest`. Without it, each call would sum the whole history again. */
  #latest: PartialSum | undefined;

  constructor(sum: Sum, layer: Layer) {
    this.#layer = layer;
    this.#certain = { sum, end: 0 };
  }

  update(data: Buffer): void {
    const history = this.#history;
    this.#extend(this.#certain, this.#used - MAX_REWOUND);
    history.append(data, history.end - this.#certain.end);
  }

  /** A seek has dropped the read-ahead, and other bytes will take its place. */
  dropUnused(): void {
    this.#history.end = this.#used;
    if (this.#latest && this.#latest.end > this.#history.end) this.#latest = undefined;
  }

  digest(): Buffer {
    return this.current().digest();
  }

  current(): Sum {
    const used = this.#used;
    const certain = this.#certain;
    if (!this.#latest || this.#latest.end > used || this.#latest.end < certain.end) {
      this.#latest = { sum: certain.sum.copy(), end: certain.end };
    }
    this.#extend(this.#latest, used);
    return this.#latest.sum;
  }

  get #used(): number {
    return Math.min(Math.max(this.#certain.end, this.#layer.used), this.#history.end);
  }

  #extend(partial: PartialSum, end: number): void {
    if (end <= partial.end) return;
    partial.sum.update(this.#history.between(partial.end, end));
    partial.end = end;
  }
}
