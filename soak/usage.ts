import { readdirSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';

/** What the process holds once its garbage has been collected. */
export async function usage(): Promise<{ descriptors: number; liveMib: number }> {
  for (let i = 0; i < 5; i++) await sleep(50).then(() => globalThis.gc?.());
  const { heapUsed, arrayBuffers } = process.memoryUsage();
  return {
    descriptors: readdirSync('/dev/fd').length,
    liveMib: Math.round(((heapUsed + arrayBuffers) / 2 ** 20) * 10) / 10,
  };
}
