import { randomBytes } from 'node:crypto';
import { EMPTY, MIB } from '../../../helpers/bytes.js';

/** A line among a tool's output that is meant for the host. docs/reference/tcl-tools-protocol.md lists the kinds. */
export interface Marker {
  readonly token: string;
  /** One letter. */
  readonly kind: string;
  readonly number: number;
  /** What a shell's report says. */
  readonly text: string;
}

export interface MarkerListener {
  onText(data: Buffer): void;
  onMarker?(marker: Marker): void;
  /** A part of the stdio transport's records. */
  onFragment?(data: Buffer, token: string): void;
}

const MARKER_START = 0x1e;
const LF = 0x0a;
const TOKEN_LENGTH = 20;
const HEX = /^[0-9a-f]*$/;
const MARKER = /^.{20}([a-z])(\d+)(?: (.*?))?\r?$/s;
const FRAGMENT = 'r';
const MAX_FRAGMENT = 4096;
const MAX_LINE = MIB;

/** What makes a marker differ from anything that the tool prints by chance. */
export function newToken(): string {
  return randomBytes(TOKEN_LENGTH / 2).toString('hex');
}

/** Takes the markers out of one stream of a tool's output, however that is cut. */
export class MarkerScanner {
  readonly #listener: MarkerListener;
  readonly #onlyToken: string | undefined;
  /** What may yet turn out to be a marker, or is one whose rest has not come. */
  #held: Buffer = EMPTY;

  /** Each client of a session has a token of its own, so by default markers with any token are taken out. */
  constructor(listener: MarkerListener, onlyToken?: string) {
    this.#listener = listener;
    this.#onlyToken = onlyToken;
  }

  get holdsNothing(): boolean {
    return this.#held.length === 0;
  }

  scan(chunk: Buffer): void {
    const data = this.#held.length > 0 ? Buffer.concat([this.#held, chunk]) : chunk;
    let start = 0;
    let at = data.indexOf(MARKER_START);
    while (at >= 0) {
      const marker = this.#markerAt(data, at);
      if (marker === 'incomplete') break;
      if (marker !== 'text') {
        const { kind, number, token, end } = marker;
        if (at > start) this.#listener.onText(data.subarray(start, at));
        if (kind === FRAGMENT) this.#listener.onFragment?.(data.subarray(end - 1 - number, end - 1), token);
        else this.#listener.onMarker?.(marker);
        start = end;
      }
      at = data.indexOf(MARKER_START, Math.max(start, at + 1));
    }
    const end = at < 0 ? data.length : at;
    if (end > start) this.#listener.onText(data.subarray(start, end));
    this.#held = at < 0 ? EMPTY : data.subarray(at);
  }

  /** The stream has ended, so what was held back is text, unless it has a whole token. */
  finish(): void {
    if (this.#held.length > 0 && this.#held.length <= TOKEN_LENGTH) this.#listener.onText(this.#held);
    this.#held = EMPTY;
  }

  #markerAt(data: Buffer, at: number): (Marker & { end: number }) | 'text' | 'incomplete' {
    const token = data.toString('latin1', at + 1, at + 1 + TOKEN_LENGTH);
    if (!(this.#onlyToken ? this.#onlyToken.startsWith(token) : HEX.test(token))) return 'text';
    const lineEnd = data.indexOf(LF, at);
    if ((lineEnd < 0 ? data.length : lineEnd) - at > MAX_LINE) return 'text';
    if (lineEnd < 0) return 'incomplete';
    const [, kind, digits, text = ''] = MARKER.exec(data.toString('utf8', at + 1, lineEnd)) ?? [];
    const number = Number(digits);
    if (kind === undefined || (kind === FRAGMENT && number > MAX_FRAGMENT)) return 'text';
    const end = kind === FRAGMENT ? lineEnd + number + 2 : lineEnd + 1;
    return end > data.length ? 'incomplete' : { token, kind, number, text, end };
  }
}
