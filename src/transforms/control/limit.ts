import { ChannelError, type Transform } from '../../channel/index.js';
import { checkInteger, warnOfUnknown } from '../../helpers/options.js';
import { exclusive } from '../support/exclusive.js';
import { unchanged } from '../support/output.js';

const NO_LIMIT = -1;

/**
 * Ends the input after `bytes` bytes, or never for -1. The rest is there after the pop.
 * With `exact`, input that ends before that is `TRUNCATED`.
 */
export function limit(bytes: number, options: { exact?: boolean | undefined } = {}): Transform {
  checkInteger('bytes', bytes, NO_LIMIT);
  warnOfUnknown('limit', options, ['exact']);
  let passed = 0;
  return {
    name: 'limit',
    endsItself: true,
    oneToOne: true,
    ...exclusive(() => {
      passed = 0;
    }),
    limit: (): number => (bytes === NO_LIMIT ? NO_LIMIT : bytes - passed),
    read(data): Buffer {
      passed += data.length;
      return data;
    },
    drain(reason): void {
      if (options.exact && reason === 'end' && passed < bytes) {
        throw new ChannelError('TRUNCATED', `the input ends after ${passed} of ${bytes} bytes`);
      }
    },
    // Read-ahead that a seek has dropped was never read.
    clear(layer): void {
      if (layer.buffered === 0) passed = layer.used;
    },
    write: unchanged,
  };
}
