import { ChannelError, type Layer, type Transform } from '../../channel/index.js';
import { checkInteger } from '../../helpers/options.js';
import { setImmediate } from '../../helpers/turns.js';
import { MAX_TIMER_MS } from '../../helpers/waiting.js';
import { exclusive } from '../support/exclusive.js';
import { unchanged } from '../support/output.js';

/** Fails a read with `TIMEOUT` once it has waited this long for a byte. Nothing is consumed, and reading can go on. */
export function idleTimeout(ms: number): Transform {
  checkInteger('ms', ms, 1, MAX_TIMER_MS);
  let timer: NodeJS.Timeout | undefined;

  function stop(): void {
    clearTimeout(timer);
    timer = undefined;
  }

  function expire(layer: Layer): void {
    const expired = timer?.unref();
    // If the process was held up, input may have come meanwhile. It is seen before an immediate runs.
    setImmediate(() => {
      if (timer !== expired) return;
      layer.interrupt(new ChannelError('TIMEOUT', `no input came for ${ms} ms`));
      // A read that was only busy has not been interrupted, and may wait for the peer next.
      expired?.refresh();
    });
  }

  return {
    name: 'idleTimeout',
    oneToOne: true,
    ...exclusive(undefined, stop),
    limit(layer): number {
      stop();
      timer = setTimeout(expire, ms, layer);
      return -1;
    },
    read(data): Buffer {
      stop();
      return data;
    },
    drain: stop,
    rest: stop,
    write: unchanged,
  };
}
