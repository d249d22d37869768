// A write to a local disk only copies into the system's cache, which takes less time than handing it to the
// thread pool and hearing back. So it is made on the spot, for as long as that proves quick.

import { fs } from '../../../helpers/lazy.js';
import { nextTurn, nowMs } from '../../../helpers/turns.js';
import type { MaybePromise } from '../../types.js';

/** Linux's numbers for ext4, XFS, Btrfs, ZFS, F2FS, tmpfs and overlayfs. A write elsewhere may wait for a server. */
const LOCAL_FILE_SYSTEMS = [0xef53, 0x58465342, 0x9123683e, 0x2fc12fc1, 0xf2f52010, 0x01021994, 0x794c7630];
/** After writing for this long, the next write lets timers in first. */
const SLICE_MS = 4;
/** A write that takes this long has waited for the disk, and so will those that follow for a while. */
const SLOW_MS = 20;
const BACK_OFF_MS = 1000;

export async function isOnLocalDisk(path: string): Promise<boolean> {
  if (process.platform !== 'linux') return false;
  const system = await fs()
    .promises.statfs(path)
    .catch(() => undefined);
  return LOCAL_FILE_SYSTEMS.includes(system?.type as number);
}

/** Chooses for each write between the two ways to make it. */
export class DirectWrites {
  #spent = 0;
  #resumeAt = 0;

  write(direct: () => void, pooled: () => Promise<void>): MaybePromise<void> {
    const start = nowMs();
    if (start < this.#resumeAt) return pooled();
    if (this.#spent > SLICE_MS) {
      this.#spent = 0;
      return nextTurn().then(() => this.write(direct, pooled));
    }
    direct();
    const took = nowMs() - start;
    this.#spent += took;
    if (took > SLOW_MS) this.#resumeAt = start + took + BACK_OFF_MS;
  }
}
