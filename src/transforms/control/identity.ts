import type { Transform } from '../../channel/index.js';
import { unchanged } from '../support/output.js';

/** Passes both directions unchanged. `{ ...identity(), write }` changes one and keeps the other. */
export function identity(): Transform {
  const transform: Transform = { name: 'identity', read: unchanged, write: unchanged };
  // Not enumerable, so that a spread copy with a method of its own does not inherit the claim.
  return Object.defineProperty(transform, 'oneToOne', { value: true });
}
