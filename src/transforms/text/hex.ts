import type { Transform } from '../../channel/index.js';
import { EMPTY } from '../../helpers/bytes.js';
import { endsEarly, failAfter, joined, unexpectedByte } from '../support/output.js';
import { BomSkipper, type Converted, codec, type Decoder, type Encoder } from './codec.js';
import { encodingHint } from './detect.js';

/** Writes lower-case digits. Reads either case, and skips whitespace. */
export function hex(): Transform {
  return codec(
    'hex',
    () => new BomSkipper((offset) => new HexDecoder(offset)),
    () => ENCODER,
  );
}

const ENCODER: Encoder = { encode: (data) => Buffer.from(data.toString('hex'), 'latin1') };

const SPACE = 16;
const INVALID = 17;
const VALUES = new Uint8Array(256).fill(INVALID);
for (const digit of '0123456789abcdefABCDEF') VALUES[digit.charCodeAt(0)] = Number.parseInt(digit, 16);
for (const space of ' \t\n\v\f\r') VALUES[space.charCodeAt(0)] = SPACE;

class HexDecoder implements Decoder {
  /** The first digit of a pair. */
  pending = EMPTY;
  #offset: number;

  constructor(offset: number) {
    this.#offset = offset;
  }

  decode(chunk: Buffer): Converted {
    const data = joined(this.pending, chunk);
    const start = this.#offset - this.pending.length;
    this.#offset += chunk.length;
    const output = Buffer.allocUnsafe(data.length >> 1);
    // Node decodes up to the first pair that is not two digits, and the loop does the rest.
    let length = output.write(data.toString('latin1', 0, output.length * 2), 'hex');
    let firstDigit = -1;
    for (let i = length * 2; i < data.length; i++) {
      const value = VALUES[data[i] as number] as number;
      if (value === SPACE) continue;
      if (value === INVALID) {
        const [byte, offset] = [data[i] as number, start + i];
        const error = unexpectedByte(byte, offset, `is not a hex digit${encodingHint(byte, offset)}`);
        // White space after a lone digit is not held between chunks, so it must not come back here either.
        this.pending = Buffer.concat([
          firstDigit < 0 ? EMPTY : data.subarray(firstDigit, firstDigit + 1),
          data.subarray(i),
        ]);
        return failAfter(output.subarray(0, length), error);
      }
      if (firstDigit < 0) {
        firstDigit = i;
      } else {
        output[length++] = ((VALUES[data[firstDigit] as number] as number) << 4) | value;
        firstDigit = -1;
      }
    }
    this.pending = firstDigit < 0 ? EMPTY : Buffer.of(data[firstDigit] as number);
    return output.subarray(0, length);
  }

  finish(): Converted {
    if (this.pending.length === 0) return EMPTY;
    throw endsEarly(this.#offset, 'after an odd number of digits');
  }
}
