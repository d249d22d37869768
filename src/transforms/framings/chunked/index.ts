import {
  ChannelError,
  type FlushReason,
  type Layer,
  locate,
  type MaybePromise,
  type Output,
  type Transform,
} from '../../../channel/index.js';
import { excerpt } from '../../../helpers/errors.js';
import { warnOfUnknown } from '../../../helpers/options.js';
import { exclusive } from '../../support/exclusive.js';
import { receiveTrailer, sendTrailer } from '../../support/trailer.js';
import { fieldOf } from '../support.js';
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
  /** When the last chunk is written. A layer that was pushed only for reading must leave the output alone. */
  let endsOutput: 'always' | 'if written' | 'never' = 'if written';

  function read(data: Buffer, layer: Layer): Output {
    const pieces: Buffer[] = [];
    const start = decoder.offset;
    try {
      decoder.decode(data, pieces);
    } catch (error) {
      layer.endInput(Buffer.concat([decoder.partialLine, data.subarray(decoder.offset - start)]));
      if (pieces.length === 0) throw error;
      return failLater(Buffer.concat(pieces), error, layer);
    }
    if (decoder.state === 'ended') layer.endInput(data.subarray(decoder.offset - start));
    return pieces.length > 1 ? Buffer.concat(pieces) : (pieces[0] ?? null);
  }

  /** Succeeds if the reader has had all of the payload, whether or not the last chunk has come yet. */
  async function finishBody(layer: Layer): Promise<void> {
    const hasUnread = layer.buffered > 0;
    try {
      if (!hasUnread && decoder.isBetweenChunks) await sendTrailer(layer, lastChunk('end', layer));
      while (!hasUnread && decoder.isBetweenChunks) {
        const data = await receiveTrailer(layer);
        if (!data) break;
        const rest = decoder.passOverFraming(data);
        layer.unread(rest);
        if (rest.length > 0) break;
      }
    } finally {
      layer.endInput(decoder.partialLine);
    }
    if (hasUnread || decoder.state !== 'ended') throw poppedEarly();
  }

  function lastChunk(reason: FlushReason, layer: Layer): Output {
    const isDue = endsOutput === 'always' || (endsOutput === 'if written' && layer.written);
    if (reason === 'end') endsOutput = 'never';
    if (reason === 'flush' || reason === 'seek' || !isDue) return null;
    const fields = Object.entries(options.trailers?.() ?? {}).map(fieldLine);
    return Buffer.from(`0\r\n${fields.join('')}\r\n`, 'latin1');
  }

  function clear(): void {
    decoder = new ChunkedDecoder(trailers);
  }

  return {
    name: 'chunked',
    endsItself: true,
    seekable: false,
    trailers,
    ...exclusive(({ readable, writable }) => {
      endsOutput = !writable ? 'never' : (options.writeEmpty ?? !readable) ? 'always' : 'if written';
      trailers.clear();
      clear();
    }),
    read,
    drain(reason, layer): MaybePromise<void> {
      if (reason === 'pop' && decoder.offset > 0) return finishBody(layer);
      if (reason !== 'end' || decoder.state === 'ended') return;
      layer.endInput(decoder.partialLine);
      const problem = 'the input ends before the end of the body';
      throw locate(new ChannelError('TRUNCATED', problem), decoder.offset);
    },
    clear,
    write: (data): Buffer => Buffer.concat([Buffer.from(`${data.length.toString(16)}\r\n`), data, CRLF]),
    flush: lastChunk,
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
