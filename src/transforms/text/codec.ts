import { ChannelError, type Layer, type Output, type Transform } from '../../channel/index.js';
import { EMPTY } from '../../helpers/bytes.js';
import { isUint8Array } from '../../helpers/identity.js';
import { exclusive } from '../support/exclusive.js';

/** The result, or the good part of it and then a fault. */
export type Converted = Uint8Array | Iterable<Uint8Array>;

/** The way up of a codec. One serves one stream of input. */
export interface Decoder {
  /** Input that makes no output until more has come. After a fault, all the input that made none. */
  readonly held: Buffer;
  decode(data: Buffer): Converted;
  /** Deals with what is held at the end of input. More input may still follow. */
  finish(): Converted;
}

/** The way down of a codec. One serves one stream or record of output. */
export interface Encoder {
  readonly holdsOutput?: boolean;
  encode(data: Buffer): Converted;
  flush?(last: boolean): Converted;
}

/** The life cycle that all codecs share. A pop gives the decoder's held input back raw. */
export function codec<D extends Decoder>(
  name: string,
  newDecoder: (beforeClear?: D, atStart?: boolean) => D,
  newEncoder: () => Encoder,
): Transform {
  let decoder: D;
  let encoder: Encoder;
  const encode = (data: Buffer): Converted => encoder.encode(data);

  /** A fault leaves what was not decoded, and the `rest` of the chunk, to be read after the pop. */
  function givingBack(layer: Layer, rest: Buffer, convert: () => Converted): Converted {
    const giveBack = (error: unknown): never => {
      layer.endInput(Buffer.concat([decoder.held, rest]));
      throw error;
    };
    try {
      const output = convert();
      return isUint8Array(output) ? output : watched(output, giveBack);
    } catch (error) {
      return giveBack(error);
    }
  }

  return {
    name,
    ...exclusive(() => {
      decoder = newDecoder();
      encoder = newEncoder();
    }),
    read: (data, layer): Output =>
      inPieces(data, (piece, rest) => givingBack(layer, rest, () => decoder.decode(piece))),
    drain(reason, layer): Output {
      if (reason === 'end') return givingBack(layer, EMPTY, () => decoder.finish());
      if (reason === 'pop' && decoder.held.length > 0) layer.endInput(decoder.held);
      return null;
    },
    clear(layer): void {
      decoder = newDecoder(decoder, layer.atStart);
    },
    write: (data): Output => inPieces(data, encode),
    flush(reason): Output {
      if (reason === 'seek') {
        if (!encoder.holdsOutput) return null;
        throw new ChannelError('UNSUPPORTED', 'output is still held; flush before the seek');
      }
      const output = encoder.flush?.(reason !== 'flush') ?? null;
      if (reason === 'record') encoder = newEncoder();
      return output;
    },
  };
}

const PIECE_SIZE = 64 * 1024;

/** Converting a large chunk piece by piece bounds memory, and keeps strings out of the engine's slow large-object space. */
function inPieces(data: Buffer, convert: (piece: Buffer, rest: Buffer) => Converted): Converted {
  if (data.length <= PIECE_SIZE) return convert(data, EMPTY);
  return (function* (): Generator<Uint8Array> {
    for (let at = 0; at < data.length; at += PIECE_SIZE) {
      const output = convert(data.subarray(at, at + PIECE_SIZE), data.subarray(at + PIECE_SIZE));
      if (isUint8Array(output)) yield output;
      else yield* output;
    }
  })();
}

function* watched(output: Iterable<Uint8Array>, onFault: (error: unknown) => never): Generator<Uint8Array> {
  try {
    yield* output;
  } catch (error) {
    onFault(error);
  }
}
