import {
  type Bytes,
  ChannelError,
  compose,
  type Layer,
  type MaybePromise,
  type Method,
  type Mode,
  nameOf,
  type Output,
  partsOf,
  type Transform,
} from '../../channel/index.js';
import { copyOf, toBuffer } from '../../helpers/bytes.js';
import { ignore, isPromise } from '../../helpers/waiting.js';
import { exclusive } from '../support/exclusive.js';
import { chunksOf } from '../support/output.js';
import {
  type Complete,
  checkTransform,
  finalizeInner,
  type InvertedLayer,
  initializeInner,
} from './inner.js';

/** Swaps a transform's directions: `inverse(gzip())` compresses what is read, and expands what is written. */
export function inverse(transform: Transform): Transform {
  const inner = checkTransform(transform) as Complete;
  if (transform.seek) throw new TypeError(`${nameOf(transform)} answers seeks itself, so it has no inverse`);
  const name = `inverse(${nameOf(transform)})`;
  const parts = partsOf(transform) as Transform[] | undefined;
  if (parts) return compose(parts.map(inverse).reverse(), { name });
  let handle: InnerLayer;
  let supported = new Set<Method>();

  /** Calls the inner `read` as a channel would. */
  function feed(data: Buffer): MaybePromise<Output> {
    if (handle.ended) throw pastTheEnd();
    const output = inner.read(data, handle);
    return isPromise(output) ? Promise.resolve(output).then(thenCheckEnd) : thenCheckEnd(output);
  }

  /** The check comes after the output, so that a fault of the inner transform's own is the one reported. */
  function thenCheckEnd(output: Output): Output {
    const chunks = chunksOf(output);
    if (Array.isArray(chunks) && !handle.overrun) {
      for (const chunk of chunks) handle.used += chunk.length;
      return output;
    }
    return (async function* (): AsyncGenerator<Uint8Array> {
      for await (const chunk of chunks) {
        handle.used += chunk.length;
        yield chunk;
      }
      if (handle.overrun) throw pastTheEnd();
    })();
  }

  async function* feedWithinLimit(data: Buffer): AsyncGenerator<Uint8Array> {
    try {
      for (let at = 0; at < data.length; ) {
        const max = await inner.limit(handle);
        if (max === 0) throw pastTheEnd();
        const piece = data.subarray(at, max < 0 ? undefined : at + max);
        at += piece.length;
        yield* chunksOf(await feed(piece));
      }
    } finally {
      transform.rest?.(handle);
    }
  }

  async function* finishOutput(startAfresh: boolean): AsyncGenerator<Uint8Array> {
    if (supported.has('drain')) yield* chunksOf(thenCheckEnd((await inner.drain('end', handle)) ?? null));
    if (startAfresh && supported.has('clear')) await inner.clear(handle);
    handle.ended = false;
  }

  async function initialize({ readable, writable }: Mode, layer: Layer): Promise<Method[]> {
    handle = new InnerLayer(layer);
    supported = await initializeInner(transform, { readable: writable, writable: readable }, handle);
    const methods: Method[] = ['initialize', 'finalize'];
    if (supported.has('write')) methods.push('read');
    if (supported.has('flush')) methods.push('drain');
    if (supported.has('read')) methods.push('write', 'flush');
    return methods;
  }

  return {
    name,
    oneToOne: transform.oneToOne,
    // A decoder cannot be asked whether it holds data that a seek would lose.
    seekable: transform.oneToOne === true && transform.seekable !== false,
    get dead(): boolean {
      return transform.dead === true;
    },
    ...exclusive(initialize, () => finalizeInner(transform, handle)),
    read(data): MaybePromise<Output> {
      handle.written = true;
      return inner.write(data, handle);
    },
    // Input may go on after an end, which is what a record's end means to a writer.
    drain: (reason) => inner.flush(reason === 'end' ? 'record' : 'end', handle),
    write(data): MaybePromise<Output> {
      // A `read` is never given an empty chunk, and may keep its chunk, which a writer may reuse.
      if (data.length === 0) return null;
      return (supported.has('limit') ? feedWithinLimit : feed)(Buffer.from(data));
    },
    flush: (reason) => (reason === 'end' || reason === 'record' ? finishOutput(reason === 'record') : null),
  };
}

/**
 * The inner transform's handle, with the directions swapped. Its input is what the user writes, so there is
 * nothing to receive, and nowhere to give bytes back to.
 */
class InnerLayer implements InvertedLayer {
  readonly name: string;
  readonly base: unknown;
  readonly buffered = 0;
  used = 0;
  written = false;
  ended = false;
  /** Whether bytes were written after the end. */
  overrun = false;
  readonly #outer: Layer;

  constructor(outer: Layer) {
    this.name = outer.name;
    this.base = outer.base;
    this.#outer = outer;
  }

  readonly endInput = (unused?: Uint8Array): void => {
    this.ended = true;
    this.overrun ||= Boolean(unused?.length);
  };

  readonly endOutput = (unused: Uint8Array): void => this.#outer.endInput(unused);

  readonly send = (data: Bytes): Promise<void> => {
    // A sender may reuse its buffer, and a reader may keep it.
    this.#outer.deliver(copyOf(data));
    return Promise.resolve();
  };

  readonly deliver = (data: Bytes): void => {
    this.used += toBuffer(data).length;
    void this.#outer.send(data);
  };

  /** No reader ever waits for what it is given. */
  readonly interrupt = ignore;

  readonly unread = (): never => {
    throw new ChannelError('UNSUPPORTED', 'written bytes cannot be put back');
  };

  readonly receive = (): never => {
    throw new ChannelError('UNSUPPORTED', 'a layer inside inverse cannot receive');
  };
}

function pastTheEnd(): ChannelError {
  return new ChannelError('BAD_DATA', 'more was written after the end of the data');
}
