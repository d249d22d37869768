// A charset's two directions as streams: marks, offsets, and characters that a chunk's end has cut.
import { ChannelError } from '../../../channel/index.js';
import { EMPTY } from '../../../helpers/bytes.js';
import { startsWith } from '../../support/marks.js';
import { failAfter, joined, tailOf, unexpectedByte } from '../../support/output.js';
import type { Converted, Decoder, Encoder } from '../codec.js';
import type { Charset } from './charset.js';
import { UTF8, UTF16BE, UTF16LE } from './unicode.js';

const UNICODE = [UTF8, UTF16LE, UTF16BE];
export const MARKS: ReadonlyMap<Charset, Buffer> = new Map(
  UNICODE.map((charset) => [charset, charset.encode('\ufeff').data]),
);

/** Decodes a stream of chunks, holding over a character that a chunk's end has cut. */
class Characters {
  held = EMPTY;
  /** Where `held` starts in the stream. */
  offset = 0;

  /** `data` starts with what was held. */
  decode(charset: Charset, data: Buffer): { utf8: Buffer; error?: ChannelError } {
    const { utf8, length, invalid } = charset.decode(data);
    this.offset += length;
    this.held = tailOf(data, length);
    if (!invalid) return { utf8 };
    return {
      utf8,
      error: unexpectedByte(data[length] as number, this.offset, `starts no valid ${charset.name} character`),
    };
  }

  cutShort(charset: Charset): ChannelError {
    return new ChannelError(
      'TRUNCATED',
      `the text ends inside the ${charset.name} character at offset ${this.offset}`,
    );
  }
}

export class TextReader implements Decoder {
  #charset: Charset;
  readonly #characters = new Characters();
  /** The charsets whose marks may come next. */
  #announceable: readonly Charset[];
  readonly #dropsLaterMarks: boolean;

  constructor(charset: Charset, dropsLaterMarks: boolean, announceable: readonly Charset[] = UNICODE) {
    this.#dropsLaterMarks = dropsLaterMarks;
    this.#charset = charset.fresh?.() ?? charset;
    this.#announceable = announceable;
  }

  get held(): Buffer {
    return this.#characters.held;
  }

  /**
   * The reader for what follows a seek or a record. What a mark has announced still holds. Away from a start, a mark
   * counts only if its bytes could not be letters: the text may have begun there, after a header.
   */
  next(atStart: boolean): TextReader {
    const charset = this.#charset;
    return new TextReader(
      charset,
      this.#dropsLaterMarks,
      atStart || charset === UTF8 ? UNICODE : MARKS.has(charset) ? [UTF16LE, UTF16BE] : [],
    );
  }

  decode(chunk: Buffer): Converted {
    const { utf8, error } = this.#characters.decode(...this.#afterMark(joined(this.held, chunk)));
    const text = this.#dropsLaterMarks ? withoutMarks(utf8) : utf8;
    return error ? failAfter(text, error) : text;
  }

  finish(): Converted {
    if (this.held.length === 0) return EMPTY;
    // What looked like the start of a mark may be text after all.
    const { utf8, error } = this.#characters.decode(this.#charset, this.held);
    this.#announceable = [];
    const fault = error ?? (this.held.length > 0 ? this.#characters.cutShort(this.#charset) : undefined);
    return fault ? failAfter(utf8, fault) : utf8;
  }

  #afterMark(data: Buffer): [Charset, Buffer] {
    for (const charset of this.#announceable) {
      const mark = MARKS.get(charset) as Buffer;
      const marked = startsWith(data, mark);
      // The start of a mark is an unfinished character in the mark's own encoding, so it will be held.
      if (marked === undefined) return [charset, data];
      if (!marked) continue;
      this.#announceable = [];
      this.#charset = charset;
      this.#characters.offset = mark.length;
      return [charset, data.subarray(mark.length)];
    }
    this.#announceable = [];
    return [this.#charset, data];
  }
}

function withoutMarks(utf8: Buffer): Buffer {
  return utf8.includes('\ufeff') ? Buffer.from(utf8.toString().replaceAll('\ufeff', '')) : utf8;
}

export class TextWriter implements Encoder {
  readonly #charset: Charset;
  readonly #characters = new Characters();
  #mark: Buffer;

  constructor(charset: Charset, mark: Buffer) {
    this.#charset = charset.fresh?.() ?? charset;
    this.#mark = mark;
  }

  get holdsOutput(): boolean {
    return this.#characters.held.length > 0;
  }

  encode(chunk: Buffer): Converted {
    const start = this.#characters.offset;
    const { utf8, error } = this.#characters.decode(UTF8, joined(this.#characters.held, chunk));
    const text = utf8.toString();
    const { data, missing } = this.#charset.encode(text);
    const output = joined(this.#mark, data);
    this.#mark = EMPTY;
    if (missing === undefined) return error ? failAfter(output, error) : output;
    const code = (text.codePointAt(missing) as number).toString(16).toUpperCase().padStart(4, '0');
    const offset = start + Buffer.byteLength(text.slice(0, missing));
    const problem = `U+${code} at offset ${offset} cannot be written in ${this.#charset.name}`;
    return failAfter(output, new ChannelError('BAD_DATA', problem));
  }

  flush(last: boolean): Converted {
    if (last && this.holdsOutput) throw this.#characters.cutShort(UTF8);
    return (last && this.#charset.end?.()) || EMPTY;
  }
}
