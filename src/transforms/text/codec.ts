// What base64, hex, encoding, newlines and spacer share: a decoder and an encoder, as a layer.
import { ChannelError, type Layer, type Output, type Transform } from '../../channel/index.js';
import { EMPTY } from '../../helpers/bytes.js';
import { isUint8Array } from '../../helpers/identity.js';
import type { InvertedLayer } from '../combine/inner.js';
import { exclusive } from '../support/exclusive.js';
import { joined, startsWith, tailOf } from '../support/output.js';
import { BYTE_ORDER_MARKS } from './detect.js';

/** The result, or the good part of it and then a fault. */
export type Converted = Uint8Array | Iterable<Uint8Array>;

/** Serves one stream of input. */
export interface Decoder {
  /** Input that makes no output until more has come. After a fault, all the input that made none. */
  readonly pending: Buffer;
  decode(data: Buffer): Converted;
  /** Deals with what is pending at the end of input. More input may still follow. */
  finish(): Converted;
}

/** Serves one stream or record of output. */
export interface Encoder {
  /** As a decoder's. */
  readonly pending?: Buffer;
  encode(data: Buffer): Converted;
  flush?(last: boolean): Converted;
}

/** A pop gives the decoder's pending input back raw. So does a fault, with the rest of its chunk. */
export function codec<D extends Decoder>(
  name: string,
  newDecoder: (beforeClear?: D, atStart?: boolean) => D,
  newEncoder: () => Encoder,
): Transform {
  let decoder: D;
  let encoder: Encoder;
  const decode = (piece: Buffer): Converted => decoder.decode(piece);
  const encode = (piece: Buffer): Converted => encoder.encode(piece);
  const leaveUndecoded: OnFault = (layer, rest) => layer.endInput(Buffer.concat([decoder.pending, rest]));
  const leaveUnencoded: OnFault = (layer, rest) =>
    (layer as InvertedLayer | undefined)?.endOutput?.(Buffer.concat([encoder.pending ?? EMPTY, rest]));

  return {
    name,
    ...exclusive(() => {
      decoder = newDecoder();
      encoder = newEncoder();
    }),
    read: (data, layer): Output => convertInPieces(decode, data, layer, leaveUndecoded),
    drain(reason, layer): Output {
      if (reason === 'end') return convertInPieces(() => decoder.finish(), EMPTY, layer, leaveUndecoded);
      if (reason === 'pop' && decoder.pending.length > 0) layer.endInput(decoder.pending);
      return null;
    },
    clear(layer): void {
      decoder = newDecoder(decoder, layer.atStart);
    },
    write: (data, layer): Output => convertInPieces(encode, data, layer, leaveUnencoded),
    flush(reason, layer): Output {
      if (reason === 'seek') {
        if (!encoder.pending?.length) return null;
        throw new ChannelError('UNSUPPORTED', 'output is still held; flush before the seek');
      }
      const flush = (): Converted => encoder.flush?.(reason !== 'flush') ?? EMPTY;
      const output = convertInPieces(flush, EMPTY, layer, leaveUnencoded);
      if (reason === 'record') encoder = newEncoder();
      return output;
    },
  };
}

type Convert = (piece: Buffer) => Converted;
/** `rest` is what follows the piece that has failed. */
type OnFault = (layer: Layer, rest: Buffer) => void;

/** Pieces bound the memory, and keep strings out of the engine's slow large-object space. */
const PIECE_SIZE = 64 * 1024;

function convertInPieces(convert: Convert, data: Buffer, layer: Layer, onFault: OnFault): Converted {
  if (data.length > PIECE_SIZE) return eachPiece(convert, data, layer, onFault);
  try {
    const output = convert(data);
    return isUint8Array(output) ? output : eachPiece(() => output, data, layer, onFault);
  } catch (error) {
    onFault(layer, EMPTY);
    throw error;
  }
}

function* eachPiece(convert: Convert, data: Buffer, layer: Layer, onFault: OnFault): Generator<Uint8Array> {
  let end = 0;
  try {
    do {
      end += PIECE_SIZE;
      const output = convert(data.subarray(end - PIECE_SIZE, end));
      if (isUint8Array(output)) yield output;
      else yield* output;
    } while (end < data.length);
  } catch (error) {
    onFault(layer, data.subarray(end));
    throw error;
  }
}

/** A decoder of ASCII that an editor may have saved with a byte-order mark in front. */
export class BomSkipper implements Decoder {
  readonly #newDecoder: (offset: number) => Decoder;
  #decoder: Decoder | undefined;
  #markSoFar = EMPTY;

  constructor(newDecoder: (offset: number) => Decoder) {
    this.#newDecoder = newDecoder;
  }

  get pending(): Buffer {
    return this.#decoder?.pending ?? this.#markSoFar;
  }

  decode(chunk: Buffer): Converted {
    if (this.#decoder) return this.#decoder.decode(chunk);
    const data = joined(this.#markSoFar, chunk);
    const mark = BYTE_ORDER_MARKS['utf-8'];
    const marked = startsWith(data, mark);
    if (marked !== undefined) return this.#start(data, marked ? mark.length : 0);
    this.#markSoFar = tailOf(data, 0);
    return EMPTY;
  }

  finish(): Converted {
    if (this.#decoder) return this.#decoder.finish();
    return this.#markSoFar.length > 0 ? this.#start(this.#markSoFar, 0) : EMPTY;
  }

  #start(data: Buffer, offset: number): Converted {
    this.#decoder = this.#newDecoder(offset);
    return this.#decoder.decode(data.subarray(offset));
  }
}
