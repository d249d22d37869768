import { ChannelError, type Layer, type MaybePromise, type Mode } from '../../channel/index.js';
import { isPromise } from '../../helpers/waiting.js';

interface Guarded<Started> {
  initialize(mode: Mode, layer: Layer): Started;
  finalize(layer: Layer): MaybePromise<void>;
}

/**
 * The `initialize` and `finalize` of a stateful transform, which can serve only one layer at a time.
 * If `start` fails, the transform is free again, and `stop` is not called.
 */
export function exclusive<Started = void>(
  start?: (mode: Mode, layer: Layer) => Started,
  stop?: (layer: Layer) => MaybePromise<void>,
): Guarded<Started> {
  let inUse = false;
  return {
    initialize(mode, layer): Started {
      if (inUse) throw new ChannelError('UNSUPPORTED', 'this transform is already pushed; make a new one');
      const started = start?.(mode, layer);
      inUse = true;
      if (isPromise(started)) started.then(undefined, () => (inUse = false));
      return started as Started;
    },
    finalize(layer): MaybePromise<void> {
      inUse = false;
      return stop?.(layer);
    },
  };
}
