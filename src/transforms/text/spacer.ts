import type { Transform } from '../../channel/index.js';
import { EMPTY } from '../../helpers/bytes.js';
import { checkInteger } from '../../helpers/options.js';
import { endsEarly, failAfter, unexpectedByte } from '../support/output.js';
import { type Converted, codec, type Decoder, type Encoder } from './codec.js';

/** Writes `separator` after every `every` bytes, and checks and drops it on the way in. */
export function spacer(every: number, separator = ' '): Transform {
  checkInteger('every', every, 1);
  const bytes = Buffer.from(separator);
  return codec(
    'spacer',
    () => new SpacerDecoder(every, bytes),
    (): Encoder => new Spacing(every, bytes),
  );
}

/** Puts a separator after every `every` bytes of a stream. */
export class Spacing {
  /** Bytes since the last separator. */
  column = 0;
  readonly #every: number;
  readonly #separator: Buffer;

  constructor(every: number, separator: Buffer) {
    this.#every = every;
    this.#separator = separator;
  }

  encode(data: Buffer): Buffer {
    const every = this.#every;
    const separator = this.#separator;
    const count = Math.floor((this.column + data.length) / every);
    // The data starts at the far end and moves forward in place, so that no group needs a view of its own.
    const output = Buffer.allocUnsafe(data.length + count * separator.length);
    let from = count * separator.length;
    let to = 0;
    output.set(data, from);
    for (let left = count, size = every - this.column; left > 0; left--, size = every) {
      output.copyWithin(to, from, from + size);
      from += size;
      to += size;
      for (let i = 0; i < separator.length; i++) output[to++] = separator[i] as number;
    }
    this.column = (this.column + data.length) % every;
    return output;
  }
}

class SpacerDecoder implements Decoder {
  readonly #every: number;
  readonly #separator: Buffer;
  /** The place within a group and its separator. */
  #column = 0;
  #offset = 0;
  /** The input from a wrong byte on. */
  #refused = EMPTY;

  constructor(every: number, separator: Buffer) {
    this.#every = every;
    this.#separator = separator;
  }

  /** The start of a separator. */
  get pending(): Buffer {
    const begun = this.#separator.subarray(0, Math.max(0, this.#column - this.#every));
    return Buffer.concat([begun, this.#refused]);
  }

  decode(data: Buffer): Converted {
    const every = this.#every;
    const period = every + this.#separator.length;
    const output = Buffer.allocUnsafe(data.length);
    let length = 0;
    let column = this.#column;
    for (let i = 0; i < data.length; i++) {
      const byte = data[i] as number;
      if (column < every) {
        output[length++] = byte;
      } else if (byte !== this.#separator[column - every]) {
        const problem = `stands where the separator ${JSON.stringify(this.#separator.toString())} belongs`;
        this.#column = column;
        this.#refused = data.subarray(i);
        return failAfter(output.subarray(0, length), unexpectedByte(byte, this.#offset + i, problem));
      }
      if (++column === period) column = 0;
    }
    this.#column = column;
    this.#offset += data.length;
    return output.subarray(0, length);
  }

  finish(): Converted {
    if (this.#column <= this.#every) return EMPTY;
    throw endsEarly(this.#offset, 'inside a separator');
  }
}
