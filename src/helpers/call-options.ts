import { warnOfUnknown } from './options.js';

const ONLY_SIGNAL = ['signal'];
const WITH_MAX_SIZE = ['signal', 'maxSize'];
const OF_SEND = ['flush', 'optional'];
/** The options of a channel's calls, where they have more than a signal. */
const KNOWN: Record<string, readonly string[]> = {
  read: ['signal', 'max'],
  readLine: WITH_MAX_SIZE,
  readAll: WITH_MAX_SIZE,
  readUntil: WITH_MAX_SIZE,
  parse: WITH_MAX_SIZE,
  peek: ['signal', 'from', 'max'],
  pop: ['signal', 'exact'],
  section: ['signal', 'direction'],
  copyTo: ['signal', 'size', 'onProgress'],
};

/** The signal among the options of a call on a channel or its messages. It warns of those that the call lacks. */
export function signalOf(
  call: string,
  options: { signal?: AbortSignal } | undefined,
): AbortSignal | undefined {
  if (options === undefined) return undefined;
  warnOfUnknown(call, options, KNOWN[call] ?? ONLY_SIGNAL);
  return options?.signal;
}

/** The options of a layer's `send`. It warns of those that `send` lacks. */
export function sendOptionsOf<T extends object>(options: T | undefined): Partial<T> {
  warnOfUnknown('layer.send', options, OF_SEND);
  return options ?? {};
}

/** A write cannot be taken back, so it has no signal. A number is what `array.map(write)` passes, and means nothing. */
export function warnOfWriteOptions(options: unknown): void {
  if (typeof options !== 'number') warnOfUnknown('write', options as object, []);
}
