// The one account of read-ahead: output of a level that the reader has not reached. It lies in the level's own queue,
// or has already climbed into reversible levels above. What any other level has taken counts as used.
import type { Level } from './input/level.js';
import { MAX_GIVEN_BACK } from './input-history.js';

/** How far the lowest of these levels is ahead of the reader. It is exact if `firstInexact` finds nothing. */
export function totalAhead(levels: readonly Level[]): number {
  return levels.reduce((sum, level) => sum + level.queue.length + level.inHand, 0);
}

/** The highest level whose read-ahead, or that above it, stands for no whole number of bytes below. */
export function firstInexact(
  levels: readonly Level[],
  blurs: (level: Level, ahead: number) => boolean,
): Level | undefined {
  let above = 0;
  for (const level of levels.toReversed()) {
    if (blurs(level, level.queue.length + above) || level.queue.offset - above < level.exactFrom)
      return level;
    above += level.queue.length + level.inHand;
  }
  return undefined;
}

/** The level's read-ahead without what was put back: for a reversible level, what its pop hands down raw. */
export function ownAhead(level: Level): number {
  return ahead(level, 'ownFrom');
}

/** How much of a level's output has been used since its push. What is put back with `unread` is not used. */
export function usedOutput(level: Level): number {
  const { queue } = level;
  return Math.max(0, queue.offset + queue.length - level.origin - ahead(level, 'exactFrom'));
}

/** The most of a level's output that may yet be in its queue at its pop. */
export function mostReturning(level: Level): number {
  let most = level.queue.length + lent(level);
  for (let above = level.above; above; above = above.above)
    most += above.queue.length + MAX_GIVEN_BACK + lent(above);
  return most;
}

function lent(level: Level): number {
  return (level.framing?.borrowed ?? 0) + (level.lends ? MAX_GIVEN_BACK : 0);
}

function ahead(level: Level, from: 'ownFrom' | 'exactFrom'): number {
  const { above, queue } = level;
  const climbed = above?.reversible ? above.inHand + ahead(above, from) : 0;
  return Math.min(queue.length + climbed, queue.offset + queue.length - level[from]);
}
