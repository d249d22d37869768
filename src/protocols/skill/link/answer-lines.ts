import type { FrameInput, Framing } from '../../../channel/index.js';
import { lines } from '../../../transforms/index.js';
import { textOf } from '../answers/scanner.js';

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
/** The answer to a sync request must be readable, however low the limit is. */
const MIN_READ = 64;

/**
 * Writes questions as `lines` does, but reads Latin-1 too, and gives the start of a line that is too long.
 * The reader must `skip` the rest of that. There is no `drain`: an answer cut off by SKILL's death is not whole.
 */
export function answerLines(maxSize: number): Framing<Line, string> {
  function read(input: FrameInput): Line | undefined {
    const newline = input.indexOf(LF, input.seen);
    if (newline < 0 && input.length <= Math.max(maxSize, MIN_READ) + 1) return undefined;
    const size = newline < 0 ? input.length : newline - (newline > 0 && input.at(newline - 1) === CR ? 1 : 0);
    const followed = newline >= 0 && input.length > newline + 1;
    if (size > maxSize)
      return { text: textOf(input.take(Math.min(size, MIN_READ))), exceeds: maxSize, followed };
    const text = textOf(input.take(size));
    input.skip(newline + 1 - size);
    return { text, exceeds: undefined, followed };
  }

  return { ...lines({ maxSize: Number.POSITIVE_INFINITY }), read, drain: undefined };
}
