import { kindOf } from './bytes.js';
import { isPromise } from './waiting.js';

/** Returns `value`, or throws a RangeError that names the option unless it is a whole number in range. */
export function checkInteger(name: string, value: number, min = 0, max = Number.MAX_SAFE_INTEGER): number {
  if (Number.isInteger(value) && value >= min && value <= max) return value;
  const range = max === Number.MAX_SAFE_INTEGER ? `of at least ${min}` : `from ${min} to ${max}`;
  const shown = typeof value === 'string' ? `the string ${JSON.stringify(value)}` : String(value);
  if (typeof value === 'bigint')
    throw new RangeError(`${name} must be a number, not the bigint ${shown}n; convert it with Number()`);
  throw new RangeError(`${name} must be a whole number ${range}, not ${shown}`);
}

/** The limit on a line or message: the caller's `maxSize`, checked, or else 64 MiB. */
export function checkMaxSize(maxSize: number = 64 * 1024 * 1024): number {
  return maxSize === Number.POSITIVE_INFINITY ? maxSize : checkInteger('maxSize', maxSize);
}

/** Most ways to get a channel or its messages are asynchronous, and the `await` is easily forgotten. */
export function checkAwaited(owner: string, ...values: unknown[]): void {
  if (values.some(isPromise)) throw new TypeError(`${owner} was given a promise; await it first`);
}

const warned = new Set<string>();

/** Warns, once for each, of options that `owner` does not know: a misspelt limit would otherwise pass for the default. */
export function warnOfUnknown(owner: string, options: object | undefined, known: readonly string[]): void {
  if (options === undefined || options === null) return;
  if (typeof options !== 'object')
    return void warnOnce(`${owner} takes its options as an object, not ${kindOf(options)}`);
  // It has no keys of its own, and the call would wait for ever.
  if (known.includes('signal') && options instanceof AbortSignal)
    return void warnOnce(`${owner} takes a signal as an option; write { signal }`);
  for (const name of Object.keys(options)) {
    if (known.includes(name)) continue;
    const meant = known.find((each) => each.toLowerCase() === name.toLowerCase());
    const hint = meant ? `did you mean ${meant}?` : `it has ${known.join(', ') || 'none'}`;
    warnOnce(`${owner} has no option ${name}; ${hint}`);
  }
}

function warnOnce(text: string): void {
  if (!warned.has(text)) process.emitWarning(text, { code: 'CHANSTACK_UNKNOWN_OPTION' });
  warned.add(text);
}
