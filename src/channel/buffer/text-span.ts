// A native call costs more than a short line. So text is decoded a span at a time, and lines are slices of it.
import { type Buffer, isAscii, isUtf8 } from 'node:buffer';
import { EMPTY } from '../../helpers/bytes.js';

const LF = 0x0a;
const CR = 0x0d;
/** A slice keeps its whole string alive, so this also bounds what a line that is kept can hold on to. */
const SPAN_SIZE = 16 * 1024;
/** Up to this many bytes, a loop is quicker than a native search. */
const NEAR = 48;

type Kind = 'ascii' | 'utf8' | 'other';

/** The latest piece of a buffer that was decoded. */
export class TextSpan {
  /** The index after the line that `lineAt` last returned. */
  afterLine = 0;
  #bytes = EMPTY;
  #start = 0;
  #end = 0;
  #kind: Kind = 'other';
  #text = '';
  /** For UTF-8: the index in the text that matches `afterLine`. */
  #textAt = 0;

  release(): void {
    this.#bytes = EMPTY;
    this.#text = '';
  }

  /** The line that starts at `at`, if the span has all of it and it is at most `maxSize` bytes long. */
  lineAt(bytes: Buffer, at: number, maxSize: number): string | undefined {
    if (this.#bytes !== bytes || at < this.#start) return undefined;
    const bytePerCharacter = this.#kind === 'ascii';
    // In UTF-8, only line after line is the place in the text known.
    if (!bytePerCharacter && at !== this.afterLine) return undefined;
    const text = this.#text;
    const start = bytePerCharacter ? at - this.#start : this.#textAt;
    const newline = text.indexOf('\n', start);
    if (newline < 0) return undefined;
    const atNewline = bytePerCharacter ? this.#start + newline : nextNewline(bytes, at + newline - start);
    const returns = atNewline > at && bytes[atNewline - 1] === CR ? 1 : 0;
    if (atNewline - returns - at > maxSize) return undefined;
    this.#textAt = newline + 1;
    this.afterLine = atNewline + 1;
    return text.slice(start, newline - returns);
  }

  /** The text between two indexes, if it is in a span of ASCII. */
  asciiBetween(bytes: Buffer, start: number, end: number): string | undefined {
    if (this.#kind !== 'ascii' || this.#bytes !== bytes || start < this.#start || end > this.#end)
      return undefined;
    return this.#text.slice(start - this.#start, end - this.#start);
  }

  /** Decodes a span that starts with these bytes, unless the present one has them or it would hold little else. */
  cover(bytes: Buffer, start: number, end: number, forLines: boolean): void {
    if (this.#bytes === bytes && start >= this.#start && end <= this.#end) return;
    if (end - start > Math.min(SPAN_SIZE, bytes.length - start) / 2) return;
    let span = bytes.subarray(start, start + SPAN_SIZE);
    let kind: Kind = isAscii(span) ? 'ascii' : 'other';
    if (kind === 'other' && forLines) {
      span = span.subarray(0, span.lastIndexOf(LF) + 1);
      if (isUtf8(span)) kind = 'utf8';
    }
    // Under a deep parser any call may overflow the stack, so nothing changes before the last has returned.
    const text = kind === 'ascii' ? span.toString('latin1') : kind === 'utf8' ? decodeValid(span) : '';
    const spanEnd = start + span.length;
    this.#kind = kind;
    this.#bytes = bytes;
    this.#start = this.afterLine = start;
    this.#end = spanEnd;
    this.#text = text;
    this.#textAt = 0;
  }
}

/** A line has at least as many bytes as characters, so from there its end is seldom far. */
function nextNewline(bytes: Buffer, from: number): number {
  for (let at = from; at < from + NEAR; at++) if (bytes[at] === LF) return at;
  return bytes.indexOf(LF, from + NEAR);
}

let decoder: InstanceType<typeof TextDecoder> | undefined;

/** As a stream, Node decodes by way of UTF-16, which is twice as fast as `toString`. */
function decodeValid(utf8: Buffer): string {
  decoder ??= new TextDecoder('utf-8', { ignoreBOM: true });
  return decoder.decode(utf8, { stream: true });
}
