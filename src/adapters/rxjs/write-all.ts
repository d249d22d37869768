import { type Observable, takeWhile } from 'rxjs';
import { ChannelError, type WaitOptions } from '../../channel/index.js';
import { FifoList } from '../../helpers/fifo-list.js';
import { isUint8Array } from '../../helpers/identity.js';
import { checkAwaited, checkMaxSize, warnOfUnknown } from '../../helpers/options.js';
import { abortable, Condition } from '../../helpers/waiting.js';

/** What a short value, or a message of unknown size, counts for while it waits. */
const MIN_WEIGHT = 64;

function weightOf(value: unknown): number {
  return Math.max(MIN_WEIGHT, typeof value === 'string' || isUint8Array(value) ? value.length : 0);
}

/**
 * Writes every value of `source` to a channel or to its messages, and leaves the target open.
 * An Observable cannot be paused, so values wait for their turn in a queue of at most `maxSize` bytes.
 *
 * @example
 * await writeAll(observe(messages).pipe(map((line) => line.toUpperCase())), messages);
 */
export async function writeAll<Out>(
  source: Observable<Out>,
  target: { write(value: Out): Promise<void> },
  options: WaitOptions & { maxSize?: number | undefined } = {},
): Promise<void> {
  checkAwaited('writeAll', target);
  warnOfUnknown('writeAll', options, ['signal', 'maxSize'] satisfies (keyof typeof options)[]);
  const { signal } = options;
  const maxSize = checkMaxSize(options.maxSize);
  signal?.throwIfAborted();

  const waiting = new FifoList<{ value: Out }>();
  let waitingSize = 0;
  const change = new Condition();
  let failure: { error: unknown } | undefined;

  const hasRoom = (): boolean => {
    if (waitingSize <= maxSize) return true;
    throw new ChannelError('TOO_LARGE', `the Observable is more than ${maxSize} bytes ahead of the channel`);
  };
  const subscription = source.pipe(takeWhile(hasRoom)).subscribe({
    next(value): void {
      waiting.push({ value });
      waitingSize += weightOf(value);
      change.notify();
    },
    error(error): void {
      failure = { error };
    },
  });
  subscription.add(() => change.notify());

  const writeInOrder = async (): Promise<void> => {
    while (waiting.first || !subscription.closed) {
      signal?.throwIfAborted();
      const next = waiting.shift();
      if (next) waitingSize -= weightOf(next.value);
      await (next ? target.write(next.value) : change.wait());
    }
    if (failure) throw failure.error;
  };

  try {
    await abortable(writeInOrder(), signal);
  } finally {
    subscription.unsubscribe();
  }
}
