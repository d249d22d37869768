import {
  type Bytes,
  type Channel,
  ChannelError,
  type Layer,
  type MaybePromise,
  type Transform,
} from '../../channel/index.js';
import { hasCode } from '../../helpers/errors.js';
import { isUint8Array } from '../../helpers/identity.js';
import { exclusive } from '../support/exclusive.js';
import { History, MAX_REWOUND } from '../support/history.js';
import { unchanged } from '../support/output.js';

/** XORs each direction with its own key, using no key byte twice. A direction without a key passes unchanged. */
export function otp(keys: {
  read?: Bytes | Channel | undefined;
  write?: Bytes | Channel | undefined;
}): Transform {
  if (keys.read === undefined && keys.write === undefined) {
    throw new TypeError('otp needs a key for read, for write or for both');
  }
  const [input, output] = [keys.read, keys.write].map((key) => (key === undefined ? undefined : padOf(key)));
  /** Where the read key stood at the push, until the read-ahead's share of it has been returned. */
  let spentAtPush: number | undefined;

  /** The read-ahead goes back raw, so its key is still to be used. */
  function unspend(readAhead: number): void {
    input?.unspend(readAhead);
    spentAtPush = undefined;
  }

  function start(): void {
    spentAtPush = input?.spent;
  }

  /** A pop does not drain a layer that has failed, or has met the end of input. */
  function stop(layer: Layer): void {
    if (input && spentAtPush !== undefined) unspend(input.spent - spentAtPush - layer.used);
  }

  return {
    name: 'otp',
    oneToOne: true,
    seekable: false,
    ...exclusive(start, stop),
    // Read-ahead must not run past the key: what follows may be meant for after the pop.
    limit: input?.available ?? ((): number => NO_LIMIT),
    read: input ? (data, layer) => input.apply(data, layer.buffered) : unchanged,
    drain: (reason, layer): void => (reason === 'pop' ? unspend(layer.buffered) : undefined),
    write: output ? (data) => output.apply(data, 0) : unchanged,
  };
}

const NO_LIMIT = -1;

interface Pad {
  /** How many key bytes have been used. */
  readonly spent: number;
  /** The key bytes at hand. With none there is no limit, so that further data is an error and not an end. */
  available(): MaybePromise<number>;
  /** `buffered` is how much earlier output may yet be unspent. */
  apply(data: Buffer, buffered: number): MaybePromise<Buffer>;
  unspend(count: number): void;
}

function padOf(key: Bytes | Channel): Pad {
  if (typeof key === 'string' || isUint8Array(key)) return padOfBytes(Buffer.from(key));
  if (typeof key?.readExactly === 'function') return padOfChannel(key);
  throw new TypeError('a key must be bytes or a channel');
}

function padOfBytes(key: Buffer): Pad {
  let used = 0;
  return {
    get spent(): number {
      return used;
    },
    available: () => key.length - used || NO_LIMIT,
    apply(data): Buffer {
      if (data.length > key.length - used) throw outOfKey(used);
      used += data.length;
      return xor(data, key.subarray(used - data.length));
    },
    unspend(count): void {
      used -= Math.min(count, used);
    },
  };
}

function padOfChannel(key: Channel): Pad {
  const spent = new History();
  return {
    get spent(): number {
      return spent.end;
    },
    async available(): Promise<number> {
      const bytes = await key.read();
      if (bytes) key.unread(bytes);
      return bytes?.length ?? NO_LIMIT;
    },
    async apply(data, buffered): Promise<Buffer> {
      const bytes = await key.readExactly(data.length).catch((error: unknown) => {
        throw hasCode(error, 'TRUNCATED') ? outOfKey(spent.end) : error;
      });
      spent.append(bytes, buffered + MAX_REWOUND);
      return xor(data, bytes);
    },
    unspend(count): void {
      const bytes = spent.takeFrom(Math.max(spent.start, spent.end - count));
      if (key.readable) key.unread(bytes);
    },
  };
}

function xor(data: Buffer, key: Buffer): Buffer {
  const output = Buffer.allocUnsafe(data.length);
  for (let i = 0; i < data.length; i++) output[i] = (data[i] as number) ^ (key[i] as number);
  return output;
}

function outOfKey(offset: number): ChannelError {
  return new ChannelError('TRUNCATED', `the key is too short for the data at offset ${offset}`, { offset });
}
