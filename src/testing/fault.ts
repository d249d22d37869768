import type { MaybePromise, Output, Transform } from '../channel/index.js';
import { checkInteger, warnOfUnknown } from '../helpers/options.js';
import { MAX_TIMER_MS } from '../helpers/waiting.js';
import { exclusive } from '../transforms/support/exclusive.js';
import { failAfter } from '../transforms/support/output.js';

const DIRECTIONS = ['read', 'write'] as const;
const HOOKS = ['initialize', 'limit', 'drain', 'flush', 'clear', 'finalize'] as const;
type Direction = (typeof DIRECTIONS)[number];
type Hook = (typeof HOOKS)[number];

/** `method` is 'read' by default. `at` is the offset of a byte that is read or written, 0 by default. */
export type FaultOptions =
  | { action: 'throw'; method?: Direction | Hook | undefined; at?: number | undefined; error?: unknown }
  | { action: 'delay'; method?: Direction | Hook | undefined; at?: number | undefined; ms: number }
  | { action: 'corrupt' | 'cut'; method?: Direction | undefined; at?: number | undefined };

/** Passes data unchanged, except for one fault: at one byte of a direction, or in each call of another method. */
export function fault(options: FaultOptions): Transform {
  checkOptions(options);
  const { action, method = 'read', at = 0 } = options;
  let passed = 0;

  const hook = (name: Hook): MaybePromise<void> => {
    if (name !== method) return undefined;
    if (options.action === 'delay') return sleep(options.ms);
    throw errorFor(options, `in ${name}`);
  };

  const pass = (direction: Direction, data: Buffer): Output => {
    if (direction !== method) return data;
    const index = at - passed;
    passed += data.length;
    if (action === 'cut') return data.subarray(0, Math.max(0, index));
    return index >= 0 && index < data.length ? inject(options, data, index) : data;
  };

  const start = async (): Promise<void> => {
    passed = 0;
    await hook('initialize');
  };

  return {
    name: 'fault',
    ...exclusive(start, () => hook('finalize')),
    limit(): MaybePromise<number> {
      // Taking nothing past the fault's byte leaves the rest to be read after the pop.
      if (method === 'read' && passed < at) return at - passed;
      if (method === 'read' && action === 'cut') return 0;
      return hook('limit')?.then(() => -1) ?? -1;
    },
    read: (data) => pass('read', data),
    write: (data) => pass('write', data),
    drain: () => hook('drain'),
    flush: () => hook('flush'),
    clear: () => hook('clear'),
  };
}

function inject(options: FaultOptions, data: Buffer, index: number): Output {
  if (options.action === 'throw') {
    return failAfter(data.subarray(0, index), errorFor(options, `at byte ${options.at ?? 0}`));
  }
  if (options.action === 'delay') return withPause(data, index, options.ms);
  const corrupted = Buffer.from(data);
  corrupted[index] = ~(data[index] as number);
  return corrupted;
}

async function* withPause(data: Buffer, index: number, ms: number): AsyncGenerator<Buffer> {
  if (index > 0) yield data.subarray(0, index);
  await sleep(ms);
  yield data.subarray(index);
}

function sleep(ms: number): Promise<void> {
  return new Promise((resolve) => setTimeout(resolve, ms));
}

function errorFor(options: FaultOptions, where: string): unknown {
  return 'error' in options ? options.error : new Error(`injected fault ${where}`);
}

function checkOptions(options: FaultOptions): void {
  warnOfUnknown('fault', options, ['action', 'method', 'at', 'error', 'ms']);
  const { action, method = 'read', at } = options;
  if (!['throw', 'delay', 'corrupt', 'cut'].includes(action)) {
    throw new RangeError(`action must be throw, delay, corrupt or cut, not ${String(action)}`);
  }
  const needsBytes = action === 'corrupt' || action === 'cut' || at !== undefined;
  const methods: readonly string[] = needsBytes ? DIRECTIONS : [...DIRECTIONS, ...HOOKS];
  if (!methods.includes(method)) {
    throw new RangeError(
      `the method of this fault must be one of ${methods.join(', ')}, not ${String(method)}`,
    );
  }
  checkInteger('at', at ?? 0);
  if (options.action === 'delay') checkInteger('ms', options.ms, 0, MAX_TIMER_MS);
}
