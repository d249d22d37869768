import {
  type Bytes,
  ChannelError,
  checkDelimiter,
  type Output,
  type Transform,
} from '../../channel/index.js';
import { checkInteger, warnOfUnknown } from '../../helpers/options.js';
import type { InvertedLayer } from '../combine/inner.js';
import { exclusive } from '../support/exclusive.js';
import { endsEarly, failAfter, joined } from '../support/output.js';

/** The options of {@link until}. */
export interface UntilOptions {
  /** Writes the delimiter even if nothing else was written. By default only a write-only channel does. */
  writeEmpty?: boolean | undefined;
}

/** A pop must be able to give it back. */
const MAX_DELIMITER_SIZE = 64 * 1024;
/** Node's search is linear only for a short pattern. */
const MAX_NATIVE_PATTERN = 128;

/**
 * Ends the input at a delimiter, which it consumes, and ends the output with one. The data streams through.
 *
 * @example
 * await channel.push(until('\r\n--boundary'));
 * await channel.copyTo(file);
 * await channel.pop(); // what follows the boundary is read next
 */
export function until(delimiter: Bytes, options: UntilOptions = {}): Transform {
  warnOfUnknown('until', options, ['writeEmpty'] satisfies (keyof UntilOptions)[]);
  const pattern = Buffer.from(checkDelimiter(delimiter));
  checkInteger("the delimiter's length", pattern.length, 1, MAX_DELIMITER_SIZE);
  const input = new Search(pattern);
  const output = new Search(pattern);
  let writeEmpty = false;

  return {
    name: 'until',
    endsItself: true,
    seekable: false,
    ...exclusive((mode) => {
      writeEmpty = options.writeEmpty ?? !mode.readable;
      input.reset();
      output.reset();
    }),
    read(data, layer): Buffer {
      const matchedBefore = input.matched;
      const end = input.scan(data);
      if (input.found) layer.endInput(data.subarray(end));
      const size = matchedBefore + end - input.matched;
      return joined(
        pattern.subarray(0, Math.min(matchedBefore, size)),
        data.subarray(0, Math.max(0, size - matchedBefore)),
      );
    },
    drain(reason, layer): void {
      if (reason === 'close' || (reason === 'end' && input.found)) return;
      // A pop before the reader has met the end leaves the delimiter unread, whether or not it has come yet.
      layer.endInput(pattern.subarray(0, input.matched));
      if (reason === 'end') throw endsEarly(input.offset, 'before the delimiter');
    },
    clear: () => input.reset(),
    write(data, layer: InvertedLayer): Output {
      const end = output.scan(data);
      if (!output.found) return data;
      // The last byte is kept back, so that the peer does not take this for the end.
      layer.endOutput?.(data.subarray(end - 1));
      return failAfter(data.subarray(0, end - 1), holdsDelimiter(output.start));
    },
    flush(reason, layer): Output {
      if (reason === 'flush' || reason === 'seek' || !(layer.written || writeEmpty)) return null;
      // The last bytes of the data and the first of the delimiter may make a delimiter too.
      if (output.scan(pattern) < pattern.length) throw holdsDelimiter(output.start);
      output.reset();
      return pattern;
    },
  };
}

function holdsDelimiter(offset: number): ChannelError {
  return new ChannelError('BAD_DATA', `the data would be cut by a delimiter at offset ${offset}`, { offset });
}

/** Knuth-Morris-Pratt over a stream of chunks. It keeps no input: a partial match is a prefix of the pattern. */
class Search {
  /** How many bytes of the pattern the latest input ends with. */
  matched = 0;
  /** How much input has been scanned. */
  offset = 0;
  readonly #pattern: Buffer;
  readonly #prefix: Buffer;
  /** For each length of a match, the longest shorter match that ends at the same byte. */
  readonly #fallback: Int32Array;

  constructor(pattern: Buffer) {
    this.#pattern = pattern;
    this.#prefix = pattern.subarray(0, MAX_NATIVE_PATTERN);
    this.#fallback = new Int32Array(pattern.length + 1);
    for (let length = 1, shorter = 0; length < pattern.length; length++) {
      shorter = this.#extend(shorter, pattern[length] as number);
      this.#fallback[length + 1] = shorter;
    }
  }

  get found(): boolean {
    return this.matched === this.#pattern.length;
  }

  /** The offset of the match. */
  get start(): number {
    return this.offset - this.matched;
  }

  reset(): void {
    this.matched = this.offset = 0;
  }

  /** Returns the index after the first match, or else the length of `data`. */
  scan(data: Buffer): number {
    const prefix = this.#prefix;
    const lastStart = data.length - prefix.length;
    let { matched } = this;
    let at = 0;
    while (at < data.length && matched < this.#pattern.length) {
      // Node's search is much faster, but cannot see across a chunk's edge, and goes over a partial match again.
      if (matched > at || matched > MAX_NATIVE_PATTERN / 2 || at > lastStart) {
        matched = this.#extend(matched, data[at++] as number);
        continue;
      }
      const index = data.indexOf(prefix, at - matched);
      matched = index < 0 ? 0 : prefix.length;
      at = index < 0 ? lastStart + 1 : index + matched;
    }
    this.matched = matched;
    this.offset += at;
    return at;
  }

  #extend(matched: number, byte: number): number {
    let length = matched;
    while (length > 0 && this.#pattern[length] !== byte) length = this.#fallback[length] as number;
    return this.#pattern[length] === byte ? length + 1 : 0;
  }
}
