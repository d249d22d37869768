// A reader that has the whole payload may pop before the bytes that end the stream have come. The pop fetches them.
import type { Layer } from '../../../channel/index.js';
import { MIB } from '../../../helpers/bytes.js';
import { withTimeout } from '../../../helpers/waiting.js';
import { type Decoder, type Decoding, isWhole } from '../format.js';

const PEER_TIMEOUT_MS = 10_000;
/** A stream could go on for ever with blocks that hold nothing. */
const MAX_TRAILER = MIB;
const SILENCE = Symbol('silence');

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
      const chunk = await receive(layer);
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

/** Null at the end of input, and after a long silence. */
function receive(layer: Layer): Promise<Buffer | null> {
  return withTimeout(
    PEER_TIMEOUT_MS,
    () => SILENCE,
    (signal) => layer.receive({ signal }),
  ).catch((error) => (error === SILENCE ? null : Promise.reject(error)));
}

/** Undefined as soon as there is output. */
async function resultWithoutOutput<T>(decoding: Decoding<T>): Promise<{ value: T } | undefined> {
  for (let step = decoding.next(); ; step = decoding.next()) {
    if (step.done) return { value: step.value };
    if ('length' in step.value) return undefined;
    await step.value;
  }
}
