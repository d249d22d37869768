import { randomBytes } from 'node:crypto';
import { EMPTY } from '../../../helpers/bytes.js';

/** The letter of a marker: the hello, a call's beginning and end, a barrier, and the tool's exit. */
export type MarkerKind = 'h' | 'b' | 'e' | 'f' | 'x';

export interface MarkerListener {
  onText(data: Buffer): void;
  onMarker(kind: MarkerKind, number: number): void;
  /** A fragment of the stdio transport's records. */
  onFragment(data: Buffer): void;
}

const MARKER_START = 0x1e;
const LF = 0x0a;
const FRAGMENT = 'r';
/** A letter, a number and CRLF. */
const MAX_REST = 19;
const MAX_FRAGMENT = 4096;

/** What makes a marker differ from anything that the tool prints by chance. */
export function newToken(): string {
  return randomBytes(10).toString('hex');
}

/** Takes the markers out of one stream of a tool's output, however that is cut. */
export class MarkerScanner {
  readonly #prefix: Buffer;
  readonly #listener: MarkerListener;
  /** What may yet turn out to be a marker, or is one whose rest has not come. */
  #held: Buffer = EMPTY;

  constructor(token: string, listener: MarkerListener) {
    this.#prefix = Buffer.from(`\x1e${token}`);
    this.#listener = listener;
  }

  scan(chunk: Buffer): void {
    const data = this.#held.length > 0 ? Buffer.concat([this.#held, chunk]) : chunk;
    let start = 0;
    let at = data.indexOf(MARKER_START);
    while (at >= 0) {
      const mark = this.#markerAt(data, at);
      if (mark === 'incomplete') break;
      if (mark !== 'text') {
        if (at > start) this.#listener.onText(data.subarray(start, at));
        if (mark.kind === FRAGMENT)
          this.#listener.onFragment(data.subarray(mark.end - 1 - mark.number, mark.end - 1));
        else this.#listener.onMarker(mark.kind as MarkerKind, mark.number);
        start = mark.end;
      }
      at = data.indexOf(MARKER_START, Math.max(start, at + 1));
    }
    const end = at < 0 ? data.length : at;
    if (end > start) this.#listener.onText(data.subarray(start, end));
    this.#held = at < 0 ? EMPTY : data.subarray(at);
  }

  /** The stream has ended, so what was held back is text. */
  finish(): void {
    if (this.#held.length > 0 && this.#held.length < this.#prefix.length) this.#listener.onText(this.#held);
    this.#held = EMPTY;
  }

  #markerAt(data: Buffer, at: number): { kind: string; number: number; end: number } | 'text' | 'incomplete' {
    const prefix = this.#prefix;
    for (let i = 1; i < prefix.length; i++) {
      if (at + i === data.length) return 'incomplete';
      if (data[at + i] !== prefix[i]) return 'text';
    }
    const rest = at + prefix.length;
    const lineEnd = data.indexOf(LF, rest);
    if ((lineEnd < 0 ? data.length : lineEnd) - rest > MAX_REST) return 'text';
    if (lineEnd < 0) return 'incomplete';
    const kind = String.fromCharCode(data[rest] as number);
    const number = Number(data.toString('latin1', rest + 1, lineEnd));
    if (!Number.isInteger(number) || number < 0) return 'text';
    if (kind !== FRAGMENT) return { kind, number, end: lineEnd + 1 };
    if (number > MAX_FRAGMENT) return 'text';
    const end = lineEnd + number + 2;
    return end > data.length ? 'incomplete' : { kind, number, end };
  }
}
