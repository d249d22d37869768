// A reader that has the whole payload may pop before the bytes that end the stream have come. The pop fetches them.
import type { Layer, Output } from '../../channel/index.js';
import { hasCode } from '../../helpers/errors.js';
import { ignore, withTimeout } from '../../helpers/waiting.js';
import { chunksOf } from './output.js';

const PEER_TIMEOUT_MS = 10_000;
const TIMED_OUT = Symbol('timed out');

/** Two sides that pop at once would each wait for the other's trailer, so ours goes out before the wait. */
export async function sendTrailer(layer: Layer, trailer: Output | void): Promise<void> {
  // A pop does not wait for room, and a failure below stays for the next call to report.
  for await (const chunk of chunksOf(trailer)) layer.send(chunk).catch(ignore);
}

/** The next input. Null at its end, after a long silence, and inside a layer that cannot receive. */
export async function receiveTrailer(layer: Layer): Promise<Buffer | null> {
  const receive = (signal: AbortSignal): Promise<Buffer | null> => layer.receive({ signal });
  try {
    return await withTimeout(PEER_TIMEOUT_MS, () => TIMED_OUT, receive);
  } catch (error) {
    if (error === TIMED_OUT || hasCode(error, 'UNSUPPORTED') || hasCode(error, 'MODE')) return null;
    throw error;
  }
}
