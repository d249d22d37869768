// Where the blocks of an event stream end. A block is some lines and then a blank one.
import { isAscii } from 'node:buffer';
import type { FrameInput, ParserInput, Step } from '../../../channel/index.js';

const LF = 0x0a;
const CR = 0x0d;
const COLON = 0x3a;
const BLANK_LINE = Buffer.of(LF, LF);
/** A slice keeps its whole string alive, so this also bounds what an event that is kept can hold on to. */
const LOOKAHEAD_SIZE = 16 * 1024;

/** Decodes many blocks at once, since a call into Node costs more than a short event. */
export class Lookahead {
  /** Whole blocks with no CR, one character for each byte. */
  text = '';
  isAscii = false;
  readonly #size: number;
  /** The positions in the input between which it has looked. */
  #start = 0;
  #end = 0;

  constructor(maxSize: number) {
    this.#size = Math.min(LOOKAHEAD_SIZE, maxSize);
  }

  /** Where the next block starts in `text`, or -1 if it is not all there or is a comment. */
  indexOfBlock(input: FrameInput): number {
    const { offset } = input;
    if (offset < this.#start || offset >= this.#end) this.#decode(input.peek(this.#size), offset);
    const index = offset - this.#start;
    return index < this.text.length && this.text.charCodeAt(index) !== COLON ? index : -1;
  }

  #decode(bytes: Buffer, offset: number): void {
    const firstCr = bytes.indexOf(CR);
    const blankLine = bytes.lastIndexOf(BLANK_LINE, firstCr);
    this.text = blankLine < 0 ? '' : bytes.toString('latin1', 0, blankLine + BLANK_LINE.length);
    this.isAscii = isAscii(bytes);
    this.#start = offset;
    this.#end = offset + bytes.length;
  }
}

export function isLineEnd(byte: number | undefined): boolean {
  return byte === LF || byte === CR;
}

/**
 * The size of the next block, or undefined if it has not all come.
 * A leading comment counts as a block, so that keep-alives do not pile up.
 */
export function blockSize(input: FrameInput, atEnd: boolean): number | undefined {
  const { length } = input;
  const isComment = input.at(0) === COLON;
  for (let at = Math.max(1, input.seen - 1); at < length; at++) {
    const byte = input.at(at);
    if (!isLineEnd(byte)) continue;
    if (isComment) return at + 1;
    const previous = input.at(at - 1);
    if (!isLineEnd(previous) || (previous === CR && byte === LF)) continue;
    // Wait to see what follows a CR only if the peer writes CRLF. One that writes CR may send nothing more for hours.
    if (byte === LF || previous === CR || input.at(at - 2) !== CR) return at + 1;
    if (at + 1 < length || atEnd) return input.at(at + 1) === LF ? at + 2 : at + 1;
  }
  return undefined;
}

/** Passes over a block, as `blockSize` finds it but in constant memory, and tells whether it had data. */
export function* skipBlock(input: ParserInput): Step<boolean> {
  let hasData = false;
  let lineStart = '';
  for (let lines = 0, previous = 0; ; ) {
    const byte = yield* input.number('u8');
    if (!isLineEnd(byte)) {
      if (lineStart.length < 8) lineStart += String.fromCharCode(byte);
    } else if (byte === CR || previous !== CR) {
      if (lineStart === '' || (lines++ === 0 && lineStart[0] === ':')) return hasData;
      hasData ||= /^(\xef\xbb\xbf)?data(:|$)/.test(lineStart);
      lineStart = '';
    }
    previous = byte;
  }
}
