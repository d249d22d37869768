import { ChannelError } from '../../../channel/index.js';
import { type Deferred, deferred } from '../../../helpers/waiting.js';
import type { KvRecord } from '../record.js';

/** Where a fragment of output stands: between which two markers, and on which pipe. Both pipes carry each marker. */
export interface Place {
  readonly turn: number;
  readonly pipe: number;
}

/** What one call has printed. Its order comes from the markers alone, never from when a pipe was read. */
export class Transcript {
  /** What the call's record must say. */
  readonly markers: KvRecord;
  /** Whether it takes stdout alone, and keeps that from `output`. */
  readonly captures: boolean;
  readonly #maxSize: number;
  readonly #complete: Deferred<void> = deferred();
  #parts: (Place & { data: Buffer })[] = [];
  #size = 0;
  #openPipes: number;
  #cut: ChannelError | undefined;

  constructor(markers: KvRecord, captures: boolean, maxSize: number) {
    this.markers = markers;
    this.captures = captures;
    this.#openPipes = markers.streams === 'stdout' ? 1 : 2;
    this.#maxSize = maxSize;
  }

  /** Resolves when every pipe has brought the call's last marker, or can bring nothing more. */
  get complete(): Promise<void> {
    return this.#complete.promise;
  }

  /** Why the text is not whole. */
  get fault(): ChannelError | undefined {
    if (this.#size <= this.#maxSize) return this.#cut;
    return new ChannelError(
      'TOO_LARGE',
      `the call printed ${this.#size} bytes, and maxSize is ${this.#maxSize}`,
    );
  }

  add({ turn, pipe }: Place, data: Buffer): void {
    this.#size += data.length;
    if (this.#size <= this.#maxSize) this.#parts.push({ turn, pipe, data });
    else this.#parts = [];
  }

  endPipe(): void {
    if (--this.#openPipes === 0) this.end();
  }

  cutShort(reason: ChannelError): void {
    if (this.#openPipes > 0) this.#cut ??= reason;
    this.end();
  }

  end(): void {
    this.#complete.resolve();
  }

  bytes(): Buffer {
    this.#parts.sort((a, b) => a.turn - b.turn || a.pipe - b.pipe);
    return Buffer.concat(this.#parts.map(({ data }) => data));
  }
}
