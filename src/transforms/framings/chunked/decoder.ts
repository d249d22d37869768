// size ──a line──▶ data ──that many bytes──▶ data-end ──CRLF──▶ size
// size ──a line with zero──▶ trailers ──an empty line──▶ ended
import { ChannelError, locate } from '../../../channel/index.js';
import { excerpt } from '../../../helpers/errors.js';
import { unexpectedByte } from '../../support/output.js';
import { fieldOf, MAX_FIELD_BYTES } from '../support.js';

const LF = 0x0a;
const CR = 0x0d;
const TOKEN = "[\\w!#$%&'*+.^`|~-]+";
const QUOTED = String.raw`"(?:[\t !#-[\]-~\x80-\xff]|\\[\t -~\x80-\xff])*"`;
const EXTENSION = String.raw`[ \t]*;[ \t]*${TOKEN}(?:[ \t]*=[ \t]*(?:${TOKEN}|${QUOTED}))?`;
const SIZE_LINE = new RegExp(String.raw`^[\da-fA-F]+(?:${EXTENSION})*[ \t]*$`);

/** Decodes one chunked body. It is strict, since two parsers that disagree on an end let requests be smuggled. */
export class ChunkedDecoder {
  state: 'size' | 'data' | 'data-end' | 'trailers' | 'ended' = 'size';
  /** How much input has been used, with the line in progress. */
  offset = 0;
  readonly #trailers: Map<string, string>;
  /** The line in progress, one character for each byte. */
  #line = '';
  /** Whether it ends in CR. Asking a string that is being built would copy all of it. */
  #afterReturn = false;
  /** What is still to come of a chunk, or may still come of the trailers. */
  #left = 0;

  constructor(trailers: Map<string, string>) {
    this.#trailers = trailers;
  }

  /** The line in progress, as it came. */
  get partialLine(): Buffer {
    return Buffer.from(this.#line, 'latin1');
  }

  get isBetweenChunks(): boolean {
    return this.state !== 'data' && this.state !== 'ended';
  }

  /** Stops at payload, at a bad byte or at the end of the body, and returns the rest of `data`. */
  passOverFraming(data: Buffer): Buffer {
    let at = 0;
    try {
      for (; at < data.length && this.isBetweenChunks; at++, this.offset++)
        this.#addToLine(data[at] as number);
    } catch {
      // The caller sees that the body has not ended.
    }
    return data.subarray(at);
  }

  /** Adds the body's part of `data` to `output`. It stops at the end of the body, or throws at a bad byte. */
  decode(data: Buffer, output: Buffer[]): void {
    for (let at = 0; at < data.length && this.state !== 'ended'; ) {
      let count = 1;
      if (this.state === 'data') {
        count = Math.min(this.#left, data.length - at);
        output.push(data.subarray(at, at + count));
        this.#left -= count;
        if (this.#left === 0) this.state = 'data-end';
      } else {
        this.#addToLine(data[at] as number);
      }
      at += count;
      this.offset += count;
    }
  }

  #addToLine(byte: number): void {
    const line = this.#line;
    if (line.length >= (this.state === 'trailers' ? this.#left : MAX_FIELD_BYTES)) {
      const what = this.state === 'trailers' ? 'the trailers are' : "a chunk's size line is";
      this.#refuse('TOO_LARGE', `${what} over the limit of ${MAX_FIELD_BYTES} bytes`);
    }
    if (this.#afterReturn !== (byte === LF))
      this.#unexpected(byte, 'breaks the rule that a line ends in CRLF');
    if (byte === LF) this.#endLine(line.slice(0, -1));
    else if (this.state === 'data-end' && byte !== CR)
      this.#unexpected(byte, 'is not the CRLF that ends a chunk');
    else if (this.state === 'size' && line === '' && !/[\da-f]/i.test(String.fromCharCode(byte)))
      this.#unexpected(byte, 'does not start a chunk size');
    this.#afterReturn = byte === CR;
    this.#line = byte === LF ? '' : line + String.fromCharCode(byte);
  }

  #endLine(line: string): void {
    if (this.state === 'data-end') this.state = 'size';
    else if (this.state === 'size') this.#startChunk(line);
    else if (line === '') this.state = 'ended';
    else this.#addTrailer(line);
  }

  #startChunk(line: string): void {
    if (!SIZE_LINE.test(line)) this.#refuse('BAD_DATA', `${excerpt(line)} is not a chunk size`);
    const size = Number.parseInt(line, 16);
    if (size > Number.MAX_SAFE_INTEGER)
      this.#refuse('TOO_LARGE', `the chunk size ${excerpt(line)} is over 2 ** 53 - 1`);
    if (size === 0) this.#trailers.clear();
    this.state = size > 0 ? 'data' : 'trailers';
    this.#left = size > 0 ? size : MAX_FIELD_BYTES;
  }

  #addTrailer(line: string): void {
    const [name, value] = fieldOf(line) ?? this.#refuse('BAD_DATA', `${excerpt(line)} is not a trailer`);
    const before = this.#trailers.get(name);
    this.#trailers.set(name, before === undefined ? value : `${before}, ${value}`);
    this.#left -= line.length + 2;
  }

  #refuse(code: 'BAD_DATA' | 'TOO_LARGE', problem: string): never {
    throw locate(new ChannelError(code, problem), this.offset - this.#line.length);
  }

  #unexpected(byte: number, problem: string): never {
    throw unexpectedByte(byte, this.offset, problem);
  }
}
