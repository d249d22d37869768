// A reader that has the whole payload may pop before the bytes that end the stream have come. The pop fetches them.
import type { Layer } from '../../../channel/index.js';
import { MIB } from '../../../helpers/bytes.js';
import type { Decoder, Work } from '../format.js';

const PEER_TIMEOUT_MS = 10_000;
/** A stream could go on for ever with blocks that hold nothing. */
const MAX_TRAILER = MIB;

/** Reads up to the end of the stream, and tells whether that came with no more payload. If not, it takes nothing. */
export async function readTrailer(decoder: Decoder, layer: Layer): Promise<boolean> {
  const start = decoder.taken;
  const received: Buffer[] = [];
  let used = 0;
  try {
    while (!decoder.ended && !decoder.resting && decoder.taken - start < MAX_TRAILER) {
      const chunk = await receive(layer);
      if (!chunk) break;
      received.push(chunk);
      if (!(await withoutOutput(decoder.feed(chunk)))) return false;
    }
    const length = decoder.taken - start;
    const whole = (await withoutOutput(decoder.isWhole()))?.value === true;
    if (whole) used = length;
    return whole;
  } finally {
    const rest = Buffer.concat(received).subarray(used);
    if (rest.length > 0) layer.unread(rest);
  }
}

/** Null at the end of input, and after a long silence. */
async function receive(layer: Layer): Promise<Buffer | null> {
  const silence = new AbortController();
  const timer = setTimeout(() => silence.abort(), PEER_TIMEOUT_MS);
  try {
    return await layer.receive({ signal: silence.signal });
  } catch (error) {
    if (silence.signal.aborted) return null;
    throw error;
  } finally {
    clearTimeout(timer);
  }
}

/** The result of some work, or undefined as soon as it has output. */
async function withoutOutput<T>(work: Work<T>): Promise<{ value: T } | undefined> {
  for (let step = work.next(); ; step = work.next()) {
    if (step.done) return { value: step.value };
    if ('length' in step.value) return undefined;
    await step.value;
  }
}
