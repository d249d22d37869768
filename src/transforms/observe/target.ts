import type { Channel } from '../../channel/index.js';
import { ignore } from '../../helpers/waiting.js';

/** A spy waits for its target, fails if the target does, and never closes it. */
export type SpyTarget = Channel | NodeJS.WritableStream | ((data: Buffer) => unknown);

export function isStream(target: SpyTarget | undefined): target is NodeJS.WritableStream {
  return typeof (target as Partial<NodeJS.WritableStream> | undefined)?.on === 'function';
}

/** Functions and streams get a copy, since they may keep it after the writer has reused its buffer. */
export function senderFor(target: SpyTarget): (data: Buffer) => unknown {
  if (typeof target === 'function') return (data) => target(Buffer.from(data));
  if (isStream(target)) return (data) => writeToStream(target, Buffer.from(data));
  if (typeof target?.write === 'function') return (data) => target.write(data);
  throw new TypeError("a spy's target must be a channel, a writable stream or a function");
}

function writeToStream(
  stream: NodeJS.WritableStream & { errored?: Error | null },
  data: Buffer,
): Promise<void> {
  return new Promise((resolve, reject) => {
    stream.write(data, (error) => {
      if (!error) return resolve();
      // The event follows this callback, perhaps after the pop.
      stream.once('error', ignore);
      reject(stream.errored ?? error);
    });
  });
}
