// For layers that run another layer inside them.
import {
  type AnyLayer,
  compose,
  type Framing,
  type Layer,
  type Method,
  type Mode,
  methodsOf,
  partsOf,
  type Transform,
} from '../../channel/index.js';
import { kindOf } from '../../helpers/bytes.js';

/** The handle that a transform gets inside `inverse`, where what it is given to write is the channel's input. */
export interface InvertedLayer extends Layer {
  /** `endInput` for a `write` that fails. */
  endOutput?(unused: Uint8Array): void;
}

export function checkTransform(transform: Transform): Transform {
  if (
    typeof transform === 'object' &&
    transform !== null &&
    (transform.kind ?? 'transform') === 'transform'
  ) {
    return transform;
  }
  throw new TypeError('only a transform can be combined; a framing has no bytes on its upper side');
}

export function checkFraming(owner: string, framing: Framing<{}, never>): void {
  if (framing?.kind === 'framing') return;
  const hint = typeof framing === 'function' ? '; call it to make one' : '';
  throw new TypeError(`${owner} needs a framing, not ${kindOf(framing)}${hint}`);
}

/** If `framing` is composed: the same stack, with what `replace` makes of the framing on its top. */
export function replaceTop<F extends AnyLayer, L extends AnyLayer>(
  framing: F,
  name: string,
  replace: (top: F) => L,
): L | undefined {
  const parts = partsOf(framing);
  if (!parts) return undefined;
  return compose([...parts.slice(0, -1), replace(parts.at(-1) as F)] as Transform[], { name }) as L;
}

/** Initializes a transform that runs inside another, and tells which methods it supports. */
export async function initializeInner(transform: Transform, mode: Mode, layer: Layer): Promise<Set<Method>> {
  const listed = await transform.initialize?.(mode, layer);
  try {
    return new Set(methodsOf(transform, listed));
  } catch (error) {
    await finalizeInner(transform, layer);
    throw error;
  }
}

/** As the channel does, this ignores a failure, and spares a dead transform. */
export async function finalizeInner(transform: Transform, layer: Layer): Promise<void> {
  try {
    if (!transform.dead) await transform.finalize?.(layer);
  } catch {}
}

/** For calls to methods that `initializeInner` has found. They are still looked up each time. */
export type Complete = Required<Pick<Transform, Method>>;
