import { writeSync } from 'node:fs';
import { setTimeout } from 'node:timers/promises';
import { isMainThread } from 'node:worker_threads';
import { hasCode } from '../../../helpers/errors.js';
import { ignore } from '../../../helpers/waiting.js';
import { writeToStream } from '../../../helpers/write-to-stream.js';

export type StreamName = 'stdout' | 'stderr';

const FULL_PIPE_MS = 2;
let lastDirectWrite: Promise<void> = Promise.resolve();

/** Writes where the tool would have written, had it inherited this process's streams. */
export function writeToOurs(name: StreamName, data: Buffer): Promise<void> {
  // Programs and their tests replace `write` to catch what they print themselves, and often never call back.
  const { write } = Object.getPrototypeOf(process[name]);
  if (isMainThread && write) return writeToStream(process[name], data, write);
  // A worker's streams stand still while the main thread is blocked, perhaps in waiting for this very call.
  const written = lastDirectWrite.then(() => writeDirectly(name === 'stdout' ? 1 : 2, data));
  lastDirectWrite = written.catch(ignore);
  return written;
}

async function writeDirectly(fd: number, data: Buffer): Promise<void> {
  for (let at = 0; at < data.length; ) {
    try {
      at += writeSync(fd, data, at);
    } catch (error) {
      if (!hasCode(error, 'EAGAIN')) throw error;
      await setTimeout(FULL_PIPE_MS);
    }
  }
}
