// A charset's two directions as streams: marks, offsets, and characters that a chunk's end has cut.
import { ChannelError } from '../../../channel/index.js';
import { EMPTY } from '../../../helpers/bytes.js';
import { failAfter, joined, tailOf, unexpectedByte } from '../../support/output.js';
import type { Converted, Decoder, Encoder } from '../codec.js';
import {
  BYTE_ORDER_MARKS,
  encodingAdvice,
  markedEncoding,
  mayStartMark,
  type UnicodeEncoding,
} from '../detect.js';
import type { Charset } from './charset.js';
import { isUtf16, UTF8, UTF16BE, UTF16LE } from './unicode.js';

const MARKED: Partial<Record<UnicodeEncoding, Charset>> = {
  'utf-8': UTF8,
  'utf-16le': UTF16LE,
  'utf-16be': UTF16BE,
};
/** The byte-order mark of each charset that has one. */
export const MARKS: ReadonlyMap<Charset, Buffer> = new Map(
  Object.entries(MARKED).map(([name, charset]) => [charset, BYTE_ORDER_MARKS[name as UnicodeEncoding]]),
);

const UTF16_MARKS: readonly UnicodeEncoding[] = ['utf-16le', 'utf-16be'];

/** The marks that count at the start of a text. To UTF-16, those of UTF-32 are valid text with a NUL. */
function marksAtStart(charset: Charset): readonly UnicodeEncoding[] {
  return isUtf16(charset) ? ['utf-8', ...UTF16_MARKS] : ['utf-8', 'utf-32le', 'utf-32be', ...UTF16_MARKS];
}

/** Decodes a stream of chunks, holding over a character that a chunk's end has cut. */
class Characters {
  pending = EMPTY;
  /** Where `pending` starts in the stream. */
  offset = 0;

  /** `data` starts with what was pending. */
  decode(charset: Charset, data: Buffer): { utf8: Buffer; error?: ChannelError } {
    const { utf8, length, invalid } = charset.decode(data);
    this.offset += length;
    this.pending = tailOf(data, length);
    if (!invalid) return { utf8 };
    // With its bytes swapped, a letter from Ø to ß is half of a surrogate pair.
    const mayBeSwapped = isUtf16(charset) && data.subarray(length, length + 2).includes(0);
    const hint = mayBeSwapped
      ? `; perhaps the text is ${(charset === UTF16LE ? UTF16BE : UTF16LE).name}`
      : '';
    const problem = `starts no valid ${charset.name} character${hint}`;
    return { utf8, error: unexpectedByte(data[length] as number, this.offset, problem) };
  }

  cutShort(charset: Charset): ChannelError {
    return new ChannelError(
      'TRUNCATED',
      `the text ends inside the ${charset.name} character at offset ${this.offset}`,
      { offset: this.offset },
    );
  }
}

export class TextReader implements Decoder {
  #charset: Charset;
  readonly #characters = new Characters();
  /** The byte-order marks that may come next. */
  #marks: readonly UnicodeEncoding[];
  readonly #dropsLaterMarks: boolean;

  constructor(charset: Charset, dropsLaterMarks: boolean, marks = marksAtStart(charset)) {
    this.#dropsLaterMarks = dropsLaterMarks;
    this.#charset = charset.fresh?.() ?? charset;
    this.#marks = marks;
  }

  get pending(): Buffer {
    return this.#characters.pending;
  }

  /**
   * The reader for what follows a seek or a record. What a mark has announced still holds. Away from a start, a mark
   * counts only if its bytes could not be letters: the text may have begun there, after a header.
   */
  next(atStart: boolean): TextReader {
    const charset = this.#charset;
    const marksElsewhere = MARKS.has(charset) ? UTF16_MARKS : [];
    const marks = atStart || charset === UTF8 ? marksAtStart(charset) : marksElsewhere;
    return new TextReader(charset, this.#dropsLaterMarks, marks);
  }

  decode(chunk: Buffer): Converted {
    const data = joined(this.pending, chunk);
    if (mayStartMark(data, this.#marks)) {
      this.#characters.pending = tailOf(data, 0);
      return EMPTY;
    }
    const { utf8, error } = this.#decodeText(data);
    return error ? failAfter(utf8, error) : utf8;
  }

  finish(): Converted {
    if (this.pending.length === 0) return EMPTY;
    // What looked like the start of a mark may be text after all.
    const { utf8, error } = this.#decodeText(this.pending);
    const fault = error ?? (this.pending.length > 0 ? this.#characters.cutShort(this.#charset) : undefined);
    return fault ? failAfter(utf8, fault) : utf8;
  }

  #decodeText(data: Buffer): { utf8: Buffer; error?: ChannelError } {
    const text = this.#marks.length > 0 ? this.#takeMark(data) : data;
    const { utf8, error } = this.#characters.decode(this.#charset, text);
    return { utf8: this.#dropsLaterMarks ? withoutMarks(utf8) : utf8, error };
  }

  /** Switches to the charset that a mark announces, and returns what follows the mark. */
  #takeMark(data: Buffer): Buffer {
    const marked = markedEncoding(data, this.#marks);
    this.#marks = [];
    if (!marked) return data;
    const charset = MARKED[marked];
    if (!charset) {
      this.#characters.pending = data;
      throw new ChannelError('BAD_DATA', encodingAdvice(marked), { offset: 0 });
    }
    this.#charset = charset;
    this.#characters.offset = BYTE_ORDER_MARKS[marked].length;
    return data.subarray(this.#characters.offset);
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

  get pending(): Buffer {
    return this.#characters.pending;
  }

  encode(chunk: Buffer): Converted {
    const start = this.#characters.offset;
    const given = joined(this.pending, chunk);
    const { utf8, error } = this.#characters.decode(UTF8, given);
    const text = utf8.toString();
    const { data, missing } = this.#charset.encode(text);
    const output = joined(this.#mark, data);
    this.#mark = EMPTY;
    if (missing === undefined) return error ? failAfter(output, error) : output;
    const code = (text.codePointAt(missing) as number).toString(16).toUpperCase().padStart(4, '0');
    const offset = start + Buffer.byteLength(text.slice(0, missing));
    this.#characters.pending = tailOf(given, offset - start);
    const problem = `U+${code} at offset ${offset} cannot be written in ${this.#charset.name}`;
    return failAfter(output, new ChannelError('BAD_DATA', problem, { offset }));
  }

  flush(last: boolean): Converted {
    if (last && this.pending.length > 0) throw this.#characters.cutShort(UTF8);
    return (last && this.#charset.end?.()) || EMPTY;
  }
}
