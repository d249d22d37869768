import {
  type Layer,
  type Method,
  type Mode,
  methodsOf,
  nameOf,
  type Transform,
} from '../../channel/index.js';

export { type Method, nameOf };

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
