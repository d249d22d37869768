import type { FrameInput, Framing } from '../../../channel/index.js';
import { lines } from '../../../transforms/index.js';
import { textOf } from '../wire.js';

/** A line from SKILL. */
export interface Line {
  /** Only the start, if the line is too long. */
  readonly text: string;
  /** The limit in bytes, if the line is over it. */
  readonly exceeds: number | undefined;
  /** Whether more input had come with it. */
  readonly followed: boolean;
}

const LF = 0x0a;
const CR = 0x0d;
/** The answer to a marker must be readable, however low the limit is. */
const ALWAYS_READ = 64;

/**
 * Writes questions as `lines` does. Unlike it, reads on after a line that is too long or not UTF-8,
 * and has no `drain`, so that an answer cut short by SKILL's death cannot pass for a whole one.
 */
export function answerLines(maxSize: number): Framing<Line | 'skipped', string> {
  const longestWait = Math.max(maxSize, ALWAYS_READ) + 1;
  let position: 'between lines' | 'in a long line' = 'between lines';

  function read(input: FrameInput): Line | 'skipped' | undefined {
    const newline = input.indexOf(LF, input.seen);
    const available = newline < 0 ? input.length : newline + 1;
    if (position === 'in a long line') {
      if (available === 0) return undefined;
      if (newline >= 0) position = 'between lines';
      input.skip(available);
      return 'skipped';
    }
    if (newline < 0) {
      if (available <= longestWait) return undefined;
      position = 'in a long line';
    }
    const size = newline < 0 ? available : newline - (newline > 0 && input.at(newline - 1) === CR ? 1 : 0);
    const exceeds = size > maxSize ? maxSize : undefined;
    const kept = exceeds === undefined ? size : Math.min(size, ALWAYS_READ);
    const followed = input.length > available;
    const text = textOf(input.take(kept));
    input.skip(available - kept);
    return { text, exceeds, followed };
  }

  return { kind: 'framing', name: 'lines', maxSize: Number.POSITIVE_INFINITY, read, write: lines().write };
}
