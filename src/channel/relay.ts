import { isPeerGone } from '../helpers/errors.js';
import { checkAwaited, checkInteger, warnOfUnknown } from '../helpers/options.js';
import { setImmediate } from '../helpers/turns.js';
import { deferred, ignore, MAX_TIMER_MS, onAbort, within } from '../helpers/waiting.js';
import { ChannelError } from './errors.js';
import type { Channel, WaitOptions } from './types.js';

/** How long the last data of a side that has failed may take to cross, before the abort follows it. */
const LAST_DATA_TIMEOUT_MS = 1000;

/** The options of `relay`. */
export interface RelayOptions extends WaitOptions {
  /** Rejects with `TIMEOUT` when nothing has crossed in either direction for this long. */
  idleMs?: number | undefined;
}

/**
 * Copies both ways, and closes both channels. An end crosses as a half-close, and a failure as an abort.
 *
 * @example
 * await listen({ port: 8080 }, async (client) => relay(client, await connect({ port: 80 })));
 */
export async function relay(
  a: Channel,
  b: Channel,
  options: RelayOptions = {},
): Promise<{ aToB: number; bToA: number }> {
  checkAwaited('relay', a, b);
  warnOfUnknown('relay', options, ['signal', 'idleMs'] satisfies (keyof RelayOptions)[]);
  const { signal, idleMs } = options;
  if (a === b || typeof a?.abort !== 'function' || typeof b?.abort !== 'function')
    throw new TypeError('relay needs two different channels');
  if (idleMs !== undefined) checkInteger('idleMs', idleMs, 1, MAX_TIMER_MS);

  const stopped = deferred<never>();
  stopped.promise.catch(ignore);
  const stopListening = onAbort(signal, stopped.reject);
  const onIdle = (): void =>
    stopped.reject(new ChannelError('TIMEOUT', `nothing has crossed for ${idleMs} ms`));
  const idleTimer = idleMs === undefined ? undefined : setTimeout(onIdle, idleMs);
  try {
    signal?.throwIfAborted();
    return await Promise.race([stopped.promise, copyBothWays(a, b, () => idleTimer?.refresh())]);
  } catch (error) {
    await Promise.all([a.abort(error), b.abort(error)]);
    throw error;
  } finally {
    clearTimeout(idleTimer);
    stopListening();
  }
}

async function copyBothWays(a: Channel, b: Channel, onProgress: () => void): ReturnType<typeof relay> {
  const directions = [new Direction(a, b, onProgress), new Direction(b, a, onProgress)] as const;
  const [aToB, bToA] = await Promise.all([
    directions[0].untilDone(directions[1]),
    directions[1].untilDone(directions[0]),
  ]);
  await Promise.all([a.close(), b.close()]);
  return { aToB, bToA };
}

/** The copy from one channel to the other. */
class Direction {
  readonly #source: Channel;
  readonly #target: Channel;
  /** The count of bytes. */
  readonly #copied = deferred<number>();
  #state: 'reading' | 'writing' = 'reading';
  #flushIsDue = false;

  constructor(source: Channel, target: Channel, onProgress: () => void) {
    this.#source = source;
    this.#target = target;
    this.#copy(onProgress).then(this.#copied.resolve, this.#copied.reject);
  }

  async untilDone(opposite: Direction): Promise<number> {
    try {
      return await this.#copied.promise;
    } catch (error) {
      // A peer that stops reading has often said why, and that answer is on its way back.
      if (isPeerGone(error) && this.#state === 'writing')
        await within(LAST_DATA_TIMEOUT_MS, opposite.#copied.promise).catch(ignore);
      throw error;
    }
  }

  async #copy(onProgress: () => void): Promise<number> {
    let count = 0;
    for (let chunk = await this.#read(); chunk; chunk = await this.#read()) {
      onProgress();
      await this.#target.write(chunk);
      count += chunk.length;
      if (!this.#flushIsDue) setImmediate(this.#flushIfPaused);
      this.#flushIsDue = true;
    }
    await this.#target.end();
    return count;
  }

  async #read(): Promise<Buffer | null> {
    this.#state = 'reading';
    try {
      const chunk = await this.#source.read();
      this.#state = 'writing';
      return chunk;
    } catch (error) {
      await within(LAST_DATA_TIMEOUT_MS, this.#target.flush()).catch(ignore);
      throw error;
    }
  }

  /** A compressor would otherwise hold back a question, and its answer would never come. */
  readonly #flushIfPaused = (): void => {
    this.#flushIsDue = false;
    if (this.#state !== 'reading') return;
    this.#target.flush().catch((error) => {
      this.#state = 'writing';
      this.#copied.reject(error);
    });
  };
}
