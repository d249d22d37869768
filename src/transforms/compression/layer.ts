import type { Layer, MaybePromise, Output, Transform } from '../../channel/index.js';
import { EMPTY } from '../../helpers/bytes.js';
import { ignore } from '../../helpers/waiting.js';
import { exclusive } from '../support/exclusive.js';
import type { Format } from './format.js';
import { DecompressReader } from './read/reader.js';
import { CompressWriter } from './write/writer.js';

/** The layer of a format. `onPush` may refuse the push by throwing. */
export function compression(format: Format, onPush?: () => void): Transform {
  const reader = new DecompressReader(format);
  const writer = new CompressWriter(format);
  /** When a stream with no data is written. An empty file must still be valid, but a layer pushed only for reading must leave the output alone. */
  let emptyStream: 'always' | 'if written' | 'never' = 'never';

  function needsTrailer(layer: Layer | undefined): boolean {
    return (
      writer.started || emptyStream === 'always' || (emptyStream === 'if written' && layer?.written === true)
    );
  }

  /** Two sides that pop at once would each wait for the other's trailer, so ours goes first. */
  async function sendTrailer(layer: Layer): Promise<void> {
    if (!needsTrailer(layer)) return;
    emptyStream = 'never';
    const output = writer.finish() ?? EMPTY;
    // A pop does not wait for room, and a failure below stays for the next call to report.
    for await (const piece of 'length' in output ? [output] : output) layer.send(piece).catch(ignore);
  }

  return {
    name: format.name,
    seekable: false,
    ...exclusive(
      (mode) => {
        onPush?.();
        emptyStream = !mode.writable ? 'never' : mode.readable ? 'if written' : 'always';
      },
      () => {
        reader.reset();
        writer.reset();
      },
    ),
    ...((format.joinsMembers || format.endsAtFlush) && { limit: (): number => reader.limit() }),
    read: (data, layer): Output => reader.read(data, layer),
    drain(reason, layer): MaybePromise<Output | void> {
      if (reason === 'pop') return reader.pop(layer, () => sendTrailer(layer));
      return reason === 'end' ? reader.drain(layer) : null;
    },
    clear: (): void => reader.reset(),
    write: (data): Output => writer.write(data),
    flush(reason, layer): Output {
      if (reason === 'flush' || reason === 'seek') return writer.flush();
      const output = needsTrailer(layer) ? writer.finish() : null;
      if (reason === 'end') emptyStream = 'never';
      return output;
    },
  };
}
