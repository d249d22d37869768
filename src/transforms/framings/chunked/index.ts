import { ChannelError, type Layer, locate, type Output, type Transform } from '../../../channel/index.js';
import { excerpt } from '../../../helpers/errors.js';
import { warnOfUnknown } from '../../../helpers/options.js';
import { exclusive } from '../../support/exclusive.js';
import { fieldOf } from '../fields.js';
import { ChunkedDecoder } from './decoder.js';

/** The layer that {@link chunked} makes. */
export interface Chunked extends Transform {
  /** The trailers that were read, by their names in lower case. They are complete at the end of the body. */
  readonly trailers: ReadonlyMap<string, string>;
}

/** The options of {@link chunked}. */
export interface ChunkedOptions {
  /** Asked at the end of the output for the trailers to write, so that one can be a checksum. */
  trailers?: (() => Readonly<Record<string, string>>) | undefined;
  /** Writes the last chunk even if nothing else was written. By default only a write-only channel does. */
  writeEmpty?: boolean | undefined;
}

const CRLF = Buffer.from('\r\n');

/** HTTP/1.1's chunked coding (RFC 9112). It marks its own end, and each write is one chunk. */
export function chunked(options: ChunkedOptions = {}): Chunked {
  warnOfUnknown('chunked', options, ['trailers', 'writeEmpty'] satisfies (keyof ChunkedOptions)[]);
  if (options.trailers !== undefined && typeof options.trailers !== 'function')
    throw new TypeError('trailers must be a function that returns them');
  const trailers = new Map<string, string>();
  let decoder = new ChunkedDecoder(trailers);
  let writeEmpty = false;

  function read(data: Buffer, layer: Layer): Output {
    const pieces: Buffer[] = [];
    const start = decoder.offset;
    try {
      decoder.decode(data, pieces);
    } catch (error) {
      layer.endInput(Buffer.concat([decoder.held, data.subarray(decoder.offset - start)]));
      if (pieces.length === 0) throw error;
      return failLater(Buffer.concat(pieces), error, layer);
    }
    if (decoder.state === 'ended') layer.endInput(data.subarray(decoder.offset - start));
    return pieces.length > 1 ? Buffer.concat(pieces) : (pieces[0] ?? null);
  }

  function clear(): void {
    decoder = new ChunkedDecoder(trailers);
  }

  return {
    name: 'chunked',
    endsItself: true,
    seekable: false,
    trailers,
    ...exclusive((mode) => {
      writeEmpty = options.writeEmpty ?? !mode.readable;
      trailers.clear();
      clear();
    }),
    read,
    drain(reason, layer): void {
      if (reason === 'close' || (reason === 'pop' && decoder.offset === 0)) return;
      // The last chunk may have been read ahead, which does not excuse a pop in the middle of the body.
      if (decoder.state === 'ended' && (reason === 'end' || layer.buffered === 0)) return;
      layer.endInput(decoder.held);
      if (reason === 'pop') throw poppedEarly();
      throw locate(
        new ChannelError('TRUNCATED', 'the input ends before the end of the body'),
        decoder.offset,
      );
    },
    clear,
    write: (data): Buffer => Buffer.concat([Buffer.from(`${data.length.toString(16)}\r\n`), data, CRLF]),
    flush(reason, layer): Output {
      // A layer that was pushed only for reading must leave the output alone.
      if (reason === 'flush' || reason === 'seek' || !(layer.written || writeEmpty)) return null;
      const fields = Object.entries(options.trailers?.() ?? {}).map(fieldLine);
      return Buffer.from(`0\r\n${fields.join('')}\r\n`, 'latin1');
    },
  };
}

function* failLater(good: Buffer, error: unknown, layer: Layer): Generator<Buffer> {
  yield good;
  if (!layer.leaving) throw error;
  // No reader has met this fault in the read-ahead, and without a commit the pop would pass over it.
  layer.commit?.();
  throw poppedEarly();
}

function poppedEarly(): ChannelError {
  return new ChannelError('TRUNCATED', 'it was popped before the end of the body');
}

function fieldLine([name, value]: [string, string]): string {
  const line = `${name}: ${value}`;
  if (fieldOf(line)?.[0] === name.toLowerCase() && !/[\u0100-\uffff]/.test(line)) return `${line}\r\n`;
  throw new ChannelError('BAD_DATA', `${excerpt(line)} cannot be a trailer`);
}
