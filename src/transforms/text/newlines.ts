import type { Transform } from '../../channel/index.js';
import { EMPTY } from '../../helpers/bytes.js';
import { warnOfUnknown } from '../../helpers/options.js';
import { joined } from '../support/output.js';
import { codec, type Decoder, type Encoder } from './codec.js';

/** The options of `newlines`. */
export interface NewlinesOptions {
  /** What becomes LF on the way in; 'crlf' by default. 'any' takes CRLF and a lone CR. */
  read?: 'lf' | 'crlf' | 'cr' | 'any' | undefined;
  /** What LF becomes on the way out; 'crlf' by default. */
  write?: 'lf' | 'crlf' | 'cr' | undefined;
}

const LF = 0x0a;
const CR = 0x0d;

/** Other line ends below, LF above. */
export function newlines(options: NewlinesOptions = {}): Transform {
  warnOfUnknown('newlines', options, ['read', 'write'] satisfies (keyof NewlinesOptions)[]);
  const { read = 'crlf', write = 'crlf' } = options;
  checkStyle('read', read, ['lf', 'crlf', 'cr', 'any']);
  checkStyle('write', write, ['lf', 'crlf', 'cr']);
  const encoder: Encoder = { encode: (data) => (write === 'lf' ? data : fromLf(data, write === 'crlf')) };
  return codec(
    'newlines',
    () => new NewlineDecoder(read),
    () => encoder,
  );
}

function checkStyle(name: string, style: string, styles: readonly string[]): void {
  if (!styles.includes(style))
    throw new RangeError(`${name} must be one of ${styles.join(', ')}, not ${style}`);
}

function fromLf(data: Buffer, keepLf: boolean): Buffer {
  if (!data.includes(LF)) return data;
  const output = Buffer.allocUnsafe(data.length * (keepLf ? 2 : 1));
  let length = 0;
  for (let i = 0; i < data.length; i++) {
    const byte = data[i] as number;
    if (byte === LF) output[length++] = CR;
    if (byte !== LF || keepLf) output[length++] = byte;
  }
  return output.subarray(0, length);
}

class NewlineDecoder implements Decoder {
  /** A CR whose meaning depends on the next byte. */
  pending = EMPTY;
  /** A CR has ended a line, so an LF that comes next is only its second half. */
  #afterCr = false;
  readonly #joinsPairs: boolean;
  readonly #loneCr: number;

  constructor(style: NewlinesOptions['read']) {
    this.#joinsPairs = style === 'crlf' || style === 'any';
    this.#loneCr = style === 'cr' || style === 'any' ? LF : CR;
  }

  decode(chunk: Buffer): Buffer {
    const data = this.#afterCr && chunk[0] === LF ? chunk.subarray(1) : joined(this.pending, chunk);
    const halfPair = this.#joinsPairs && data[data.length - 1] === CR;
    this.#afterCr = halfPair && this.#loneCr === LF;
    if (!data.includes(CR)) return data;
    this.pending = halfPair && !this.#afterCr ? Buffer.of(CR) : EMPTY;
    const end = data.length - this.pending.length;
    const output = Buffer.allocUnsafe(end);
    let length = 0;
    for (let i = 0; i < end; i++) {
      const byte = data[i] as number;
      if (byte !== CR) output[length++] = byte;
      else if (!this.#joinsPairs || data[i + 1] !== LF) output[length++] = this.#loneCr;
    }
    return output.subarray(0, length);
  }

  finish(): Buffer {
    const { pending } = this;
    this.pending = EMPTY;
    return pending;
  }
}
