import type { Framing, FramingOptions } from '../../channel/index.js';
import { checkMaxSize, warnOfUnknown } from '../../helpers/options.js';
import { formatRecord, type KvRecord, parseRecord } from './record.js';

/**
 * NoTcl's messages. Nothing inside one marks its end: it ends where the writer closes the pipe.
 *
 *     quit ⏎ MQ== ⏎ class ⏎ UHlFeGl0     { quit: '1', class: 'PyExit' }
 */
export function kvFraming(options: FramingOptions = {}): Framing<Record<string, string>> {
  warnOfUnknown('kvFraming', options, ['maxSize'] satisfies (keyof FramingOptions)[]);
  const maxSize = checkMaxSize(options.maxSize);
  return {
    kind: 'framing',
    name: 'kv',
    maxSize,
    endsRecord: true,
    read: (): undefined => undefined,
    drain: (input): KvRecord => parseRecord(input.take(input.length)),
    write: (record): string => formatRecord(record, maxSize),
  };
}
