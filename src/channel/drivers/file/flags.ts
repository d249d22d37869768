import { fs } from '../../../helpers/lazy.js';

/** What the flags of `fs.open` ask for. */
export interface Access {
  readonly readable: boolean;
  readonly writable: boolean;
  readonly appends: boolean;
  /** The file must not be there yet. */
  readonly exclusive: boolean;
  /** Each write waits for the disk. */
  readonly synchronous: boolean;
}

export function accessOf(flags: string | number): Access {
  if (typeof flags !== 'number') {
    const has = (letters: RegExp): boolean => letters.test(flags);
    return {
      readable: has(/[r+]/),
      writable: has(/[wa+]/),
      appends: has(/a/),
      exclusive: has(/x/),
      synchronous: has(/s/),
    };
  }
  const { O_WRONLY, O_RDWR, O_APPEND, O_CREAT, O_EXCL, O_SYNC, O_DSYNC } = fs().constants;
  const has = (bits: number): boolean => (flags & bits) !== 0;
  if (has(O_WRONLY) && has(O_RDWR)) throw new RangeError('flags cannot have both O_WRONLY and O_RDWR');
  return {
    readable: !has(O_WRONLY),
    writable: has(O_WRONLY | O_RDWR),
    appends: has(O_APPEND),
    exclusive: has(O_CREAT) && has(O_EXCL),
    synchronous: has(O_SYNC | O_DSYNC),
  };
}

/** Adds O_NOCTTY, or a terminal could become this process's own, and its hang-up would kill us. */
export function deviceFlags(flags: string | number): string | number {
  const { O_RDONLY, O_WRONLY, O_RDWR, O_SYNC, O_NOCTTY } = fs().constants;
  if (typeof flags === 'number') return flags | O_NOCTTY;
  const { readable, writable, exclusive, synchronous } = accessOf(flags);
  // Node refuses these, with its own error.
  if (exclusive || !/^[rwas]{1,2}\+?$/.test(flags)) return flags;
  return (writable ? (readable ? O_RDWR : O_WRONLY) : O_RDONLY) | (synchronous ? O_SYNC : 0) | O_NOCTTY;
}
