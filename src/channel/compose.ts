import { kindOf } from '../helpers/bytes.js';
import { warnOfUnknown } from '../helpers/options.js';
import { checkPushable, nameOf } from './contract.js';
import { ChannelError } from './errors.js';
import type { Framing, Transform } from './types.js';

export type AnyLayer = Transform | Framing<{}, never>;

// A symbol, since a user's layer may well have a member called `parts`. Copying a layer with `...` keeps it.
const PARTS = Symbol.for('chanstack.parts');

/** The layers that `compose` has made `layer` of, bottom first. None of them is composed itself. */
export function partsOf(layer: AnyLayer): readonly AnyLayer[] | undefined {
  return (layer as { [PARTS]?: readonly AnyLayer[] })[PARTS];
}

/** `push(first, second)` would take the second layer for its options, and drop it. */
export function checkOneLayer(options: unknown): void {
  if (options && ('read' in Object(options) || 'write' in Object(options) || partsOf(options as AnyLayer)))
    throw new TypeError('push takes one layer; join several with compose([first, second])');
}

/**
 * Several layers as one, bottom first: one name in `layers`, one push and one pop.
 * The name is the layers' names joined by '+', unless one is given.
 *
 * @example
 * const body = compose([chunked(), gzip(), lines()]);
 * for await (const line of await channel.push(body)) console.log(line);
 * await channel.pop();
 */
export function compose(layers: readonly Transform[], options?: { name?: string | undefined }): Transform;
export function compose<In extends {}, Out>(
  layers: readonly [...Transform[], Framing<In, Out>],
  options?: { name?: string | undefined },
): Framing<In, Out>;
export function compose(layers: readonly AnyLayer[], options?: { name?: string | undefined }): AnyLayer {
  if (!Array.isArray(layers)) throw new TypeError(`compose takes an array of layers, not ${kindOf(layers)}`);
  warnOfUnknown('compose', options, ['name']);
  for (const layer of layers) checkPushable(layer);
  const parts: AnyLayer[] = layers.flatMap((layer) => partsOf(layer) ?? layer);
  if (parts.length === 0) parts.push({ oneToOne: true, read: (data) => data, write: (data) => data });
  const misplaced = parts.slice(0, -1).find((part) => part.kind === 'framing');
  if (misplaced) throw new ChannelError('MODE', `${nameOf(misplaced)} is a framing, so it must come last`);
  const name = options?.name ?? (layers.map(nameOf).join('+') || 'identity');
  return { name, kind: parts.at(-1)?.kind ?? 'transform', [PARTS]: parts } as unknown as AnyLayer;
}
