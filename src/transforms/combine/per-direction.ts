import {
  ChannelError,
  compose,
  type Layer,
  type Method,
  type Mode,
  nameOf,
  partsOf,
  type Transform,
  type WaitOptions,
} from '../../channel/index.js';
import { identity } from '../control/identity.js';
import { exclusive } from '../support/exclusive.js';
import { sendTrailer } from '../support/trailer.js';
import { type Complete, checkTransform, finalizeInner, initializeInner } from './inner.js';

const INPUT_METHODS: readonly Method[] = ['read', 'drain', 'limit', 'clear', 'seek'];
const OUTPUT_METHODS: readonly Method[] = ['write', 'flush'];

/** One layer that reads through one transform and writes through another. A side left out passes unchanged. */
export function perDirection({
  read = identity(),
  write = identity(),
}: {
  read?: Transform | undefined;
  write?: Transform | undefined;
}): Transform {
  const reader = checkTransform(read) as Complete;
  const writer = checkTransform(write) as Complete;
  const name = `perDirection(${nameOf(read)}, ${nameOf(write)})`;
  if (partsOf(read) || partsOf(write)) {
    const stackOf = (side: Transform): readonly Transform[] => (partsOf(side) ?? [side]) as Transform[];
    const readers = stackOf(read).map((part) => perDirection({ read: part }));
    const writers = stackOf(write).map((part) => perDirection({ write: part }));
    // The writers are popped first, so that their trailers are out before a reader waits for the peer's.
    return compose([...readers, ...writers], { name });
  }
  const started: [Transform, Layer][] = [];
  let readerHandle: Layer;
  let writerHandle: Layer;
  /** During a pop, the writing side's last output is `due` until it has been `sent`. */
  let trailer: 'none' | 'due' | 'sent' = 'none';
  let writerFlushes = false;

  async function receive(layer: Layer, options?: WaitOptions): Promise<Buffer | null> {
    if (trailer === 'due') {
      trailer = 'sent';
      await sendTrailer(layer, await writer.flush('end', writerHandle));
    }
    return layer.receive(options);
  }

  async function start(
    transform: Transform,
    mode: Mode,
    wanted: readonly Method[],
    layer: Layer,
  ): Promise<Method[]> {
    const supported = await initializeInner(transform, mode, layer);
    started.push([transform, layer]);
    return wanted.filter((method) => supported.has(method));
  }

  async function initialize(mode: Mode, layer: Layer): Promise<Method[]> {
    readerHandle = overriding(layer, {
      send: () => refuse('reading', 'send'),
      receive: (options) => receive(layer, options),
    });
    trailer = 'none';
    writerHandle = overriding(layer, {
      deliver: () => refuse('writing', 'deliver'),
      receive: () => refuse('writing', 'receive'),
    });
    const methods: Method[] = ['initialize', 'finalize'];
    try {
      if (mode.readable)
        methods.push(...(await start(read, { ...mode, writable: false }, INPUT_METHODS, readerHandle)));
      if (mode.writable)
        methods.push(...(await start(write, { ...mode, readable: false }, OUTPUT_METHODS, writerHandle)));
    } catch (error) {
      await finalize();
      throw error;
    }
    writerFlushes = methods.includes('flush');
    return methods;
  }

  async function finalize(): Promise<void> {
    for (const [transform, layer] of started.splice(0)) await finalizeInner(transform, layer);
  }

  return {
    name,
    oneToOne: read.oneToOne === true && write.oneToOne === true,
    seekable: read.seekable !== false && write.seekable !== false,
    confidential: write.confidential,
    endsItself: read.endsItself,
    get dead(): boolean {
      return read.dead === true || write.dead === true;
    },
    ...exclusive(initialize, finalize),
    limit: () => reader.limit(readerHandle),
    read: (data) => reader.read(data, readerHandle),
    drain(reason) {
      if (reason === 'pop' && writerFlushes) trailer = 'due';
      return reader.drain(reason, readerHandle);
    },
    rest: read.rest && (() => read.rest?.(readerHandle)),
    clear: () => reader.clear(readerHandle),
    seek: read.seek && ((offset, origin) => reader.seek(offset, origin, readerHandle)),
    write: (data) => writer.write(data, writerHandle),
    flush(reason) {
      const output = trailer === 'sent' ? null : writer.flush(reason, writerHandle);
      // After the channel's `end`, a pop has nothing more to send.
      if (reason === 'end') writerFlushes = false;
      return output;
    },
  };
}

function overriding(layer: Layer, overrides: Partial<Layer>): Layer {
  return new Proxy(layer, { get: (_, name: keyof Layer) => overrides[name] ?? layer[name] });
}

/** The other direction is another transform's, whose stream this would break into. */
function refuse(side: string, method: string): never {
  throw new ChannelError('UNSUPPORTED', `the ${side} side of perDirection cannot ${method}`);
}
