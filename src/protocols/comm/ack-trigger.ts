import type { FrameInput, Framing } from '../../channel/index.js';
import { setImmediate } from '../../helpers/turns.js';
import { OPEN_BRACE } from '../tcl/parse.js';

/** Written as one space, which comm ignores. It carries TCP's acknowledgement. */
export const ACK_TRIGGER: string[] = [];

/** The size of Tcl's buffer, and so of the first piece of a long message. */
const TCL_BUFFER_SIZE = 4096;
/** Bounds the whitespace between two of our messages. */
const MAX_IN_A_ROW = 1024;
const FIRST_LETTER_OF_ASYNC = 0x61;

/**
 * Tcl cannot turn Nagle's algorithm off, so it holds back a second reply, or the rest of a long message,
 * until TCP acknowledges what came before. That takes 40 ms unless we have something to send. So this
 * calls `trigger` when input has paused, more is due, and we have sent nothing since.
 */
export function withAckTriggers(
  framing: Framing<string[]>,
  awaitsAnswer: () => boolean,
  trigger: () => void,
): Framing<string[]> {
  let unacknowledged = false;
  let inARow = 0;

  function triggerIfStillDue(): void {
    if (!unacknowledged || inARow === MAX_IN_A_ROW) return;
    unacknowledged = false;
    inARow++;
    trigger();
  }

  return {
    ...framing,
    read(input: FrameInput): string[] | undefined {
      const message = framing.read(input);
      const unfinished = !message && isLongAndAwaited(input);
      if (message || unfinished) unacknowledged = true;
      if (unfinished || (!message && unacknowledged && awaitsAnswer())) setImmediate(triggerIfStillDue);
      return message;
    },
    write(message: string[]): string | Uint8Array {
      if (message === ACK_TRIGGER) return ' ';
      unacknowledged = false;
      inARow = 0;
      return framing.write(message);
    },
  };
}

/** The sender of an `async` may have closed, and a write would then reset the connection before the rest came. */
function isLongAndAwaited(input: FrameInput): boolean {
  return input.length >= TCL_BUFFER_SIZE && input.at(input.indexOf(OPEN_BRACE) + 1) !== FIRST_LETTER_OF_ASYNC;
}
