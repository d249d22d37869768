import type { Transform } from '../../../channel/index.js';
import { EMPTY } from '../../../helpers/bytes.js';
import { checkInteger, warnOfUnknown } from '../../../helpers/options.js';
import { endsEarly, failAfter, joined, tailOf, unexpectedByte } from '../../support/output.js';
import { BomSkipper, type Converted, codec, type Decoder, type Encoder } from '../codec.js';
import { encodingHint } from '../detect.js';
import { Spacing } from '../spacer.js';
import { type Alphabet, decodeGroups, INVALID, PADDING, SPACE, STANDARD, URL_SAFE } from './alphabets.js';

/** The options of `base64`. */
export interface Base64Options {
  /** Characters in a written line; 0, the default, writes no line breaks. */
  wrap?: number | undefined;
  /** Uses `-` and `_` in place of `+` and `/`. */
  url?: boolean | undefined;
}

/** Encodes on the way out and decodes on the way in. Reads white space, missing padding and joined pieces. */
export function base64(options: Base64Options = {}): Transform {
  warnOfUnknown('base64', options, ['wrap', 'url'] satisfies (keyof Base64Options)[]);
  const { wrap = 0, url = false } = options;
  checkInteger('wrap', wrap);
  const alphabet = url ? URL_SAFE : STANDARD;
  return codec(
    'base64',
    () => new BomSkipper((offset) => new Base64Decoder(alphabet, offset)),
    () => new Base64Encoder(alphabet, wrap),
  );
}

const NEWLINE = Buffer.of(0x0a);

class Base64Encoder implements Encoder {
  readonly #encoding: Alphabet['encoding'];
  readonly #lines: Spacing | undefined;
  pending = EMPTY;

  constructor(alphabet: Alphabet, wrap: number) {
    this.#encoding = alphabet.encoding;
    this.#lines = wrap > 0 ? new Spacing(wrap, NEWLINE) : undefined;
  }

  encode(chunk: Buffer): Buffer {
    const data = joined(this.pending, chunk);
    const end = data.length - (data.length % 3);
    this.pending = tailOf(data, end);
    return this.#wrapped(data.toString(this.#encoding, 0, end));
  }

  flush(last: boolean): Buffer {
    const group = this.#wrapped(
      this.pending.length > 0 ? this.pending.toString(this.#encoding).padEnd(4, '=') : '',
    );
    this.pending = EMPTY;
    return last && this.#lines?.column ? joined(group, NEWLINE) : group;
  }

  #wrapped(text: string): Buffer {
    const data = Buffer.from(text, 'latin1');
    return this.#lines ? this.#lines.encode(data) : data;
  }
}

function whyInvalid(byte: number, { encoding, foreign }: Alphabet): string {
  if (!foreign.includes(byte)) return `is not ${encoding}`;
  if (encoding === 'base64url') return 'is not base64url; for plain base64, leave out the option url';
  const orPem = byte === 0x2d ? '; for a PEM file, remove its -----BEGIN and -----END lines' : '';
  return `is not base64; for base64url, give the option url${orPem}`;
}

/** Below this many bytes, the calls into Node cost more than the loop. */
const MIN_NATIVE_SIZE = 256;
/** White space inside a group is kept for a pop, but not without end. */
const MAX_PENDING = 256;

class Base64Decoder implements Decoder {
  /** An incomplete group of four. */
  pending = EMPTY;
  readonly #alphabet: Alphabet;
  #offset: number;

  constructor(alphabet: Alphabet, offset: number) {
    this.#offset = offset;
    this.#alphabet = alphabet;
  }

  decode(data: Buffer): Converted {
    const output = this.#decodeNatively(data) ?? this.#decodeEachByte(data);
    this.#offset += data.length;
    return output;
  }

  finish(): Converted {
    const group = this.#withoutSpace(this.pending);
    if (group.length === 1) throw endsEarly(this.#offset, 'in the middle of a byte');
    this.pending = EMPTY;
    return Buffer.from(group.toString('latin1'), 'base64');
  }

  #decodeNatively(chunk: Buffer): Buffer | undefined {
    if (chunk.length < MIN_NATIVE_SIZE) return undefined;
    const data = joined(this.pending, chunk);
    const decoded = decodeGroups(data, this.#alphabet);
    if (decoded) this.#keepPending(data, decoded.length);
    return decoded?.output;
  }

  #decodeEachByte(chunk: Buffer): Converted {
    const { values } = this.#alphabet;
    const data = joined(this.pending, chunk);
    const output = Buffer.allocUnsafe(Math.floor(data.length / 4) * 3);
    let length = 0;
    let bits = 0;
    let digits = 0;
    let padding = 0;
    let groupStart = 0;
    for (let i = 0; i < data.length; i++) {
      const value = values[data[i] as number] as number;
      if (value < PADDING && padding === 0) {
        bits = (bits << 6) | value;
        digits++;
      } else if (value === PADDING && digits >= 2) {
        bits <<= 6;
        padding++;
      } else if (value === SPACE) {
        if (digits === 0) groupStart = i + 1;
        continue;
      } else {
        const [byte, offset] = [data[i] as number, this.#offset - this.pending.length + i];
        const problem = value === INVALID ? whyInvalid(byte, this.#alphabet) : 'is out of place in its group';
        const error = unexpectedByte(byte, offset, problem + encodingHint(byte, offset));
        this.#keepPending(data.subarray(0, i), groupStart);
        this.pending = joined(this.pending, tailOf(data, i));
        return failAfter(output.subarray(0, length), error);
      }
      if (digits + padding < 4) continue;
      output[length] = bits >> 16;
      output[length + 1] = bits >> 8;
      output[length + 2] = bits;
      length += 3 - padding;
      bits = digits = padding = 0;
      groupStart = i + 1;
    }
    this.#keepPending(data, groupStart);
    return output.subarray(0, length);
  }

  #keepPending(data: Buffer, start: number): void {
    const group = tailOf(data, start);
    const excess = group.subarray(MAX_PENDING);
    this.pending =
      excess.length > 0 ? joined(group.subarray(0, MAX_PENDING), this.#withoutSpace(excess)) : group;
  }

  #withoutSpace(data: Buffer): Buffer {
    return Buffer.from(data.filter((byte) => this.#alphabet.values[byte] !== SPACE));
  }
}
