// The methods that a layer may have, and the checks of what they return.
import { kindOf, MIB } from '../helpers/bytes.js';
import { ChannelError } from './errors.js';
import type { LifeCycle, Transform } from './types.js';

export const METHODS = [
  'initialize',
  'finalize',
  'read',
  'drain',
  'limit',
  'clear',
  'write',
  'flush',
  'seek',
] as const;
export type Method = (typeof METHODS)[number];
export type AnyIterator = Iterator<unknown> | AsyncIterator<unknown>;

/** The most output of an iterable that a pop will hold. */
export const MAX_BUFFERED: number = 64 * MIB;

export function checkPushable(layer: LifeCycle): void {
  if (typeof (layer as Partial<NodeJS.ReadableStream> | undefined)?.pipe === 'function') {
    throw new TypeError('a stream is not a layer; wrap it with fromTransformStreams from chanstack/streams');
  }
  if (typeof layer === 'object' && layer !== null) return;
  const hint = typeof layer === 'function' ? '; call it to make one' : '';
  throw new TypeError(`push needs a transform or a framing, not ${kindOf(layer)}${hint}`);
}

export function nameOf(target: LifeCycle & { readonly kind?: string }): string {
  return target.name ?? target.kind ?? 'transform';
}

/** The methods that `initialize` has listed, or else the ones that the object has. */
export function methodsOf(target: LifeCycle, listed: unknown): Method[] {
  if (!Array.isArray(listed))
    return METHODS.filter((name) => typeof (target as Transform)[name] === 'function');
  const names = listed.map((name) => (name === 'limit?' ? 'limit' : name));
  const unknown = names.findIndex((name) => !METHODS.includes(name));
  if (unknown < 0) return names;
  throw new ChannelError('UNSUPPORTED', `initialize lists the unknown method ${String(names[unknown])}`);
}

export function deadError(options?: ErrorOptions): ChannelError {
  return new ChannelError('DEAD', 'the thread or interpreter that ran this layer is gone', options);
}

export function broken(problem: string): ChannelError {
  return new ChannelError('HANDLER', problem);
}

/** Holds a `oneToOne` layer to its claim. Before the `last` output of a call, only too much is wrong. */
export function checkLength(expected: number | undefined, made: number, last: boolean): void {
  if (expected === undefined || (last ? made === expected : made <= expected)) return;
  throw broken(`it is oneToOne, but made ${made} bytes of ${expected}`);
}

/** The iterator of an output that is not bytes, or undefined if it stands for nothing. */
export function iteratorOf(output: unknown, method: Method): AnyIterator | undefined {
  if (output === null || (output === undefined && method !== 'read' && method !== 'write')) return undefined;
  const iterable = output as Partial<Iterable<unknown> & AsyncIterable<unknown>> | undefined;
  const iterator = iterable?.[Symbol.asyncIterator]?.() ?? iterable?.[Symbol.iterator]?.();
  if (iterator) return iterator;
  throw broken(`${method} returned ${kindOf(output)}, not bytes, an iterable of them, or null`);
}

export function notBytes(method: Method, item: unknown): ChannelError {
  return broken(`the iterable from ${method} yielded ${kindOf(item)}, not bytes`);
}

export function tooMuchToHold(): ChannelError {
  return new ChannelError(
    'TOO_LARGE',
    'more than 64 MiB of output is still to come, which a pop cannot hold',
  );
}
