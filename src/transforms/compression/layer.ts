import type { Layer, MaybePromise, Output, Transform } from '../../channel/index.js';
import { exclusive } from '../support/exclusive.js';
import { sendTrailer } from '../support/trailer.js';
import type { Format } from './format.js';
import { DecompressReader } from './read/reader.js';
import { CompressWriter } from './write/writer.js';

/** The layer of a format. `onPush` may refuse the push by throwing. */
export function compression(format: Format, onPush?: () => void): Transform {
  const reader = new DecompressReader(format);
  const writer = new CompressWriter(format);
  /** An empty file must still be valid, but a layer that was pushed only for reading must leave the output alone. */
  let emptyStream: 'always' | 'if written' | 'never' = 'never';

  function needsTrailer(layer: Layer | undefined): boolean {
    return (
      writer.started || emptyStream === 'always' || (emptyStream === 'if written' && layer?.written === true)
    );
  }

  async function finishEarly(layer: Layer): Promise<void> {
    if (!needsTrailer(layer)) return;
    emptyStream = 'never';
    await sendTrailer(layer, writer.finish());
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
      if (reason === 'pop') return reader.pop(layer, () => finishEarly(layer));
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
