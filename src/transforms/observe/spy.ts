import type { MaybePromise, Transform } from '../../channel/index.js';
import { ignore } from '../../helpers/waiting.js';
import { unchanged } from '../support/output.js';
import { isStream, type SpyTarget, senderFor } from './target.js';

/** Passes data unchanged, and copies each direction to its target. */
export function spy(targets: { read?: SpyTarget; write?: SpyTarget }): Transform {
  const streams = [targets.read, targets.write].filter(isStream);
  return {
    name: 'spy',
    oneToOne: true,
    read: copyingTo(targets.read),
    write: copyingTo(targets.write),
    // A stream's failure is reported by the read or write that meets it, not as an uncaught event.
    initialize(): void {
      for (const stream of streams) stream.on('error', ignore);
    },
    finalize(): void {
      for (const stream of streams) stream.off('error', ignore);
    },
  };
}

function copyingTo(target: SpyTarget | undefined): (data: Buffer) => MaybePromise<Buffer> {
  if (target === undefined) return unchanged;
  const send = senderFor(target);
  return (data) => {
    const sent = send(data) as Partial<PromiseLike<unknown>> | undefined;
    return typeof sent?.then === 'function' ? Promise.resolve(sent).then(() => data) : data;
  };
}
