import { Duplex } from 'node:stream';
import type { Layer, Mode, Output, Transform } from '../../channel/index.js';
import { warnOfUnknown } from '../../helpers/options.js';
import { ignore } from '../../helpers/waiting.js';
import { exclusive } from '../../transforms/support/exclusive.js';
import { HIGH_WATER_MARK, type Listener, StreamRun } from './stream-run.js';

type StreamMaker = () => NodeJS.ReadWriteStream | { readable: ReadableStream; writable: WritableStream };

/** For `fromTransformStreams`: a function for each direction that makes its stream. */
export interface TransformStreams {
  read?: StreamMaker | undefined;
  write?: StreamMaker | undefined;
  /** The layer's name in `channel.layers` and in errors; `streams` by default. */
  name?: string | undefined;
}

/**
 * through2, Node or Web transform streams as a layer. A stream runs only once, so these make one when it is
 * needed. A direction without a stream passes unchanged.
 *
 * @example
 * await channel.push(fromTransformStreams({ write: () => createCipheriv('aes-256-ctr', key, iv) }));
 */
export function fromTransformStreams(streams: TransformStreams): Transform {
  for (const direction of ['read', 'write'] as const) {
    if (streams[direction] !== undefined && typeof streams[direction] !== 'function') {
      throw new TypeError(
        `\`${direction}\` must be a function that makes a stream, as in () => through2(...)`,
      );
    }
  }
  warnOfUnknown('fromTransformStreams', streams, [
    'read',
    'write',
    'name',
  ] satisfies (keyof TransformStreams)[]);
  let input: Direction | undefined;
  let output: Direction | undefined;
  let writeOnly = false;

  function start(mode: Mode, layer: Layer): void {
    writeOnly = !mode.readable;
    input = streams.read && new Direction(streams.read, toReader(layer));
    output = streams.write && new Direction(streams.write, toBelow(layer));
  }

  function stop(): void {
    input?.discard();
    output?.discard();
  }

  return {
    name: streams.name ?? 'streams',
    seekable: false,
    ...exclusive(start, stop),

    /** The reader wants more: the sign for a stream that ran ahead of it to go on. */
    limit(): number {
      input?.current?.check();
      input?.current?.resume();
      return -1;
    },

    read: (data: Buffer, layer: Layer): Output => (input ? readThrough(input.run(), data, layer) : data),

    write(data: Buffer): Output {
      if (!output) return data;
      if (output.run().ended) throw new Error('the stream has ended its output, and takes no more');
      return output.run().feed(data);
    },

    drain: (reason): Output | undefined =>
      reason === 'close' ? null : input?.finish({ evenIfUnused: reason === 'end' }),

    flush(reason): Output | undefined {
      if (reason === 'flush') return output?.current?.flush();
      // On a two-way channel, a layer that was only read through leaves the other direction clean.
      return output?.finish({ evenIfUnused: writeOnly });
    },

    clear: (): void => input?.discard(),
  };
}

function toReader(layer: Layer): Listener {
  return {
    output(chunk, run): void {
      layer.deliver(chunk);
      if (layer.buffered >= HIGH_WATER_MARK) run.pause();
    },
    ended: () => layer.endInput(),
    failed: (error) => layer.interrupt(error),
  };
}

function toBelow(layer: Layer): Listener {
  let unsent = 0;
  return {
    output(chunk, run): void {
      unsent += chunk.length;
      if (unsent >= HIGH_WATER_MARK) run.pause();
      const goOn = (): void => {
        unsent -= chunk.length;
        run.resume();
      };
      // After a failure below, which the next write reports, the stream stays paused.
      layer.send(chunk).then(goOn, ignore);
    },
  };
}

async function* readThrough(run: StreamRun, data: Buffer, layer: Layer): AsyncIterable<Uint8Array> {
  if (run.ended) return layer.endInput(data);
  yield* run.feed(data);
  if (run.ended) layer.endInput(data.subarray(Math.max(0, data.length - run.unusedBytes)));
}

/** One direction of the layer, which goes through one stream after another. */
class Direction {
  current: StreamRun | undefined;
  readonly #make: StreamMaker;
  readonly #listener: Listener;
  #used = false;

  constructor(make: StreamMaker, listener: Listener) {
    this.#listener = listener;
    this.#make = make;
  }

  run(): StreamRun {
    this.#used = true;
    if (!this.current) {
      const stream = this.#make();
      this.current = new StreamRun('pipe' in stream ? stream : Duplex.fromWeb(stream), this.#listener);
    }
    return this.current;
  }

  /** With `evenIfUnused`, empty input too gets its header, trailer or digest. */
  finish({ evenIfUnused }: { evenIfUnused: boolean }): Output {
    const run = evenIfUnused && !this.#used ? this.run() : this.current;
    this.current = undefined;
    return run?.finish() ?? null;
  }

  discard(): void {
    this.current?.destroy();
    this.current = undefined;
  }
}
