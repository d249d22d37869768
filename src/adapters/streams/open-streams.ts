import type { Duplex, Readable, Writable } from 'node:stream';
import { type Channel, channelOver, StreamDriver } from '../../channel/index.js';
import { warnOfUnknown } from '../../helpers/options.js';

interface Sides {
  read?: Readable | undefined;
  write?: Writable | undefined;
}

/** A channel over Node streams. Closing it ends and releases them. */
export function openStreams<S extends Duplex | Sides>(streams: S): Channel<S> {
  return channelOver(new StreamDriver({ ...sidesOf(streams), keepsData: true }), streams);
}

function sidesOf(streams: Duplex | Sides): Sides {
  // Not instanceof: through2's streams descend from a copy of Node's classes.
  if (!('pipe' in streams)) {
    // The object becomes the channel's base and may carry more, so only a missing side hints at a misspelling.
    if (!streams.read !== !streams.write) warnOfUnknown('openStreams', streams, ['read', 'write']);
    if (streams.read || streams.write) return { read: streams.read, write: streams.write };
  } else if (typeof streams.read === 'function' && typeof streams.write === 'function') {
    return { read: streams, write: streams };
  }
  throw new TypeError(
    'openStreams needs a Duplex, or an object with a `read` stream, a `write` stream or both',
  );
}
