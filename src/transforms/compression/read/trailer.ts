import type { Layer } from '../../../channel/index.js';
import { MIB } from '../../../helpers/bytes.js';
import { receiveTrailer } from '../../support/trailer.js';
import { type Decoder, type Decoding, isWhole } from '../format.js';

/** A stream could go on for ever with blocks that hold nothing. */
const MAX_TRAILER = MIB;

/**
 * Reads up to the end of the stream, and tells whether that came with no more payload.
 * It takes the bytes that a read would have taken, unless they hold payload: then it takes none.
 */
export async function readTrailer(decoder: Decoder, layer: Layer): Promise<boolean> {
  const start = decoder.taken;
  const received: Buffer[] = [];
  let hasPayload = false;
  try {
    while (!decoder.ended && !decoder.atFlush && decoder.taken - start < MAX_TRAILER) {
      const chunk = await receiveTrailer(layer);
      if (!chunk) break;
      received.push(chunk);
      hasPayload = !(await resultWithoutOutput(decoder.feed(chunk)));
      if (hasPayload) return false;
    }
  } finally {
    const rest = Buffer.concat(received).subarray(hasPayload ? 0 : decoder.taken - start);
    if (rest.length > 0) layer.unread(rest);
  }
  return (await resultWithoutOutput(isWhole(decoder)))?.value === true;
}

/** Undefined as soon as there is output. */
async function resultWithoutOutput<T>(decoding: Decoding<T>): Promise<{ value: T } | undefined> {
  for (let step = decoding.next(); ; step = decoding.next()) {
    if (step.done) return { value: step.value };
    if ('length' in step.value) return undefined;
    await step.value;
  }
}
