import {
  type Channel,
  ChannelError,
  channelOver,
  type Driver,
  openFile,
  type WaitOptions,
} from '../channel/index.js';
import { EMPTY } from '../helpers/bytes.js';
import { hasCode, messageOf } from '../helpers/errors.js';
import { Condition } from '../helpers/waiting.js';
import { BLOCK, checkIsRecording, readBlock } from './pcapng.js';
import { addressesIn, FIN, RST, type Segment, Sequence, segmentOf } from './tcp.js';

/** How many bytes an error shows before a difference, and from it on. */
const SHOWN_BEFORE = 24;
const SHOWN_AFTER = 40;

/** Reads the segments of one direction. */
class SegmentReader {
  /** How much output was recorded up to where this reader is. */
  outputLength = 0;
  readonly #file: Channel;
  readonly #outbound: boolean;
  readonly #sequence = new Sequence();
  #ended = false;
  #failure: unknown;

  constructor(file: Channel, outbound: boolean) {
    this.#file = file;
    this.#outbound = outbound;
  }

  /** The next one with data, a FIN or a reset. Null after the last. */
  async next(): Promise<Segment | null> {
    while (!this.#ended) {
      const segment = await this.#readBlock();
      if (segment?.outbound) this.outputLength += segment.data.length;
      if (segment?.outbound === this.#outbound && (segment.data.length > 0 || segment.flags & (FIN | RST)))
        return segment;
    }
    return null;
  }

  async #readBlock(): Promise<Segment | undefined> {
    if (this.#failure) throw this.#failure;
    const offset = await this.#file.tell();
    try {
      const { type, packet } = await readBlock(this.#file);
      this.#ended = type === BLOCK.statistics;
      return packet && segmentOf(packet, this.#sequence);
    } catch (error) {
      this.#failure = located(error, offset);
      throw this.#failure;
    }
  }
}

function located(error: unknown, offset: number): unknown {
  if (hasCode(error, 'TRUNCATED'))
    return new ChannelError('TRUNCATED', `the recording is cut short after byte ${offset} of its file`);
  if (!hasCode(error, 'BAD_DATA')) return error;
  return new ChannelError(
    'BAD_DATA',
    `the recording is damaged after byte ${offset} of its file: ${messageOf(error)}`,
  );
}

/** Each direction reads the file by itself, so that neither has to keep the other's data however far ahead it gets. */
class ReplayDriver implements Driver {
  readonly #files: readonly Channel[];
  readonly #input: SegmentReader;
  readonly #output: SegmentReader;
  readonly #changed = new Condition();
  /** Recorded output that has been read from the file, and is still to be written. */
  #expected = EMPTY;
  #written = 0;
  #lastWritten = EMPTY;
  /** Why no more output will come. */
  #outputFailure: unknown;
  #inputFailure: unknown;
  #peerEnded = false;

  constructor(forInput: Channel, forOutput: Channel) {
    this.#files = [forInput, forOutput];
    this.#input = new SegmentReader(forInput, false);
    this.#output = new SegmentReader(forOutput, true);
  }

  async read(): Promise<Buffer | null> {
    if (this.#inputFailure) throw this.#inputFailure;
    try {
      const segment = await this.#input.next().catch(async (error) => {
        await this.#awaitOutput();
        throw error;
      });
      // Only data can follow the peer's end, as it does in a file that grows.
      if (this.#peerEnded && !segment?.data.length) return null;
      await this.#awaitOutput();
      if (segment && segment.flags & RST)
        throw Object.assign(new Error('read ECONNRESET, as in the recording'), { code: 'ECONNRESET' });
      if (segment?.data.length) return segment.data;
      this.#peerEnded = true;
      return null;
    } catch (error) {
      this.#inputFailure = error;
      throw error;
    }
  }

  async write(data: Buffer): Promise<void> {
    try {
      for (let rest = data; rest.length > 0; )
        rest = rest.subarray(this.#match(rest, await this.#nextExpected()));
    } catch (error) {
      this.#stopOutput(error);
      throw error;
    }
  }

  /** Damage further on in the file is left for a read or the close to report, after the input before it. */
  async end(): Promise<void> {
    const missing = await this.#nextExpected().catch(() => EMPTY);
    if (missing.length === 0) return;
    const problem = `the output ends at offset ${this.#written}, where the recording goes on with ${quote(missing)}`;
    this.#stopOutput(new ChannelError('TRUNCATED', problem, { offset: this.#written }));
    throw this.#outputFailure;
  }

  async close({ signal }: WaitOptions): Promise<void> {
    try {
      if (signal?.aborted || this.#outputFailure || this.#inputFailure) return;
      await this.end();
      // Only the rest of the file can show that it is whole.
      while (await this.#output.next());
    } finally {
      this.#stopOutput(new ChannelError('CLOSED', 'the replay was closed'));
      await Promise.all(this.#files.map((file) => file.close()));
    }
  }

  /** Waits for the output that was recorded before the next input. */
  async #awaitOutput(): Promise<void> {
    while (this.#written < this.#input.outputLength) {
      if (this.#outputFailure) throw this.#outputFailure;
      await this.#changed.wait();
    }
  }

  #stopOutput(error: unknown): void {
    this.#outputFailure ??= error;
    this.#changed.notify();
  }

  /** Empty when the recording has no more output. */
  async #nextExpected(): Promise<Buffer> {
    if (this.#expected.length === 0) this.#expected = (await this.#output.next())?.data ?? EMPTY;
    return this.#expected;
  }

  /** Takes the start that the two have in common, and returns its length. Throws if there is none. */
  #match(data: Buffer, expected: Buffer): number {
    let length = Math.min(data.length, expected.length);
    if (data.compare(expected, 0, length, 0, length) !== 0)
      length = data.findIndex((byte, at) => byte !== expected[at]);
    if (length === 0) throw this.#difference(data, expected);
    const matched = expected.subarray(0, length);
    this.#lastWritten = Buffer.concat([this.#lastWritten, matched.subarray(-SHOWN_BEFORE)]).subarray(
      -SHOWN_BEFORE,
    );
    this.#expected = expected.subarray(length);
    this.#written += length;
    this.#changed.notify();
    return length;
  }

  #difference(data: Buffer, expected: Buffer): ChannelError {
    const offset = this.#written;
    const recorded = expected.length > 0 ? quote(expected, this.#lastWritten) : 'nothing more';
    const texts = `expected ${recorded}, but got ${quote(data, this.#lastWritten)}`;
    return new ChannelError(
      'BAD_DATA',
      `the output differs from the recording at offset ${offset}: ${texts}`,
      { offset },
    );
  }
}

/** Escaped, since the text may be printed on a terminal. */
function quote(data: Buffer, before = EMPTY): string {
  const text = JSON.stringify(before.toString('latin1') + data.toString('latin1', 0, SHOWN_AFTER));
  const escaped = text.replace(/[\x7f-\xff]/g, (char) => `\\u00${char.charCodeAt(0).toString(16)}`);
  return data.length > SHOWN_AFTER ? `${escaped}...` : escaped;
}

async function readAddresses(file: Channel): Promise<object> {
  for (;;) {
    const { packet } = await readBlock(file);
    if (packet) return addressesIn(packet);
  }
}

/**
 * A channel whose peer is played from a file that `record` has written. Input comes once the output that was recorded
 * before it has been written. Other output is `BAD_DATA`, and a close before all of it was written is `TRUNCATED`.
 *
 * @example
 * await using redis = await openReplay('redis.pcapng');
 * await redis.write('PING\r\n');
 * console.log(await redis.readLine());
 */
export async function openReplay(path: string): Promise<Channel> {
  const file = await openFile(path);
  try {
    await checkIsRecording(file, path);
    // Damage is left for a read or a write to report.
    const addresses = await readAddresses(file).catch(() => ({}));
    await file.seek(0);
    return channelOver(new ReplayDriver(file, await openFile(path)), { path, ...addresses });
  } catch (error) {
    await file.close();
    throw error;
  }
}
