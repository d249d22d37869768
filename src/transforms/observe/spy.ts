import type { Channel, MaybePromise, Transform } from '../../channel/index.js';
import { warnOfUnknown } from '../../helpers/options.js';
import { ignore, isPromise } from '../../helpers/waiting.js';
import { writeToStream } from '../../helpers/write-to-stream.js';
import { unchanged } from '../support/output.js';

/** A spy waits for its target, fails if the target does, and never closes it. */
export type SpyTarget = Channel | NodeJS.WritableStream | ((data: Buffer) => unknown);

/** A target for each direction. One that is left out is not copied. */
export interface SpyTargets {
  read?: SpyTarget | undefined;
  write?: SpyTarget | undefined;
  name?: string | undefined;
}

/**
 * Passes data unchanged, and copies both directions to one target.
 *
 * @example
 * await channel.push(spy(createWriteStream('traffic.bin'), { name: 'wire' }));
 */
export function spy(target: SpyTarget, options?: Pick<SpyTargets, 'name'>): Transform;
/**
 * Passes data unchanged, and copies each direction to its own target.
 *
 * @example
 * await channel.push(spy({ read: (data) => console.log(data) }));
 * await channel.push(spy(hexDump(process.stderr)));
 */
export function spy(targets: SpyTargets, options?: Pick<SpyTargets, 'name'>): Transform;
export function spy(target: SpyTarget | SpyTargets, options: Pick<SpyTargets, 'name'> = {}): Transform {
  if (target === undefined) throw new TypeError('spy needs a target');
  const targets: SpyTargets = isOneTarget(target) ? { read: target, write: target } : target;
  warnOfUnknown('spy', targets, ['read', 'write', 'name'] satisfies (keyof SpyTargets)[]);
  warnOfUnknown('spy', options, ['name'] satisfies (keyof typeof options)[]);
  const streams = [targets.read, targets.write].filter(isStream);
  return {
    name: options.name ?? targets.name ?? 'spy',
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

/** Channels and streams have a `read` and a `write` too, but both have an `end`. `senderFor` refuses what is neither. */
function isOneTarget(target: SpyTarget | SpyTargets): target is SpyTarget {
  return typeof target !== 'object' || target === null || 'end' in target;
}

function copyingTo(target: SpyTarget | undefined): (data: Buffer) => MaybePromise<Buffer> {
  if (target === undefined) return unchanged;
  const send = senderFor(target);
  return (data) => {
    const sent = send(data);
    return isPromise(sent) ? Promise.resolve(sent).then(() => data) : data;
  };
}

function isStream(target: SpyTarget | undefined): target is NodeJS.WritableStream {
  return typeof (target as Partial<NodeJS.WritableStream> | undefined)?.on === 'function';
}

/** Functions and streams get a copy, since they may keep it after the writer has reused its buffer. */
export function senderFor(target: SpyTarget): (data: Buffer) => unknown {
  if (typeof target === 'function') return (data) => target(Buffer.from(data));
  if (isStream(target)) return (data) => writeToStream(target, Buffer.from(data));
  if (typeof target?.write === 'function') return (data) => target.write(data);
  throw new TypeError("a spy's target must be a channel, a writable stream or a function");
}
