import type { Framing, Transform } from '../channel/index.js';
import { checkInteger, warnOfUnknown } from '../helpers/options.js';
import { checkExamples } from './check-examples.js';
import { checkFraming, type FramingCheckOptions } from './check-framing.js';
import { checkTransform, type TransformCheckOptions } from './check-transform.js';
import type { MakeLayer } from './expect.js';

type AnyOptions = TransformCheckOptions | FramingCheckOptions<{}, unknown>;

const OPTIONS = [
  'samples',
  'read',
  'write',
  'damage',
  'checksummed',
  'seed',
  'peer',
  'selfEnding',
  'flushes',
] satisfies (keyof TransformCheckOptions)[];

/**
 * Checks the layers that `make` returns for round trips, independence of chunking and an exact pop.
 * Rejects with an error that names the check, the sample and the cuts.
 *
 * @example
 * await checkLayer(lines, { samples: ['one', '', 'Grüße'], damage: true });
 */
export function checkLayer<In extends {}, Out = In>(
  make: () => Framing<In, Out>,
  options: FramingCheckOptions<NoInfer<In>, NoInfer<Out>>,
): Promise<void>;
/**
 * The same checks for a transform, and one of its flushes. A transform that talks is checked against its `peer`.
 *
 * @example
 * await checkLayer(gzip, { selfEnding: true, checksummed: true });
 * await checkLayer(() => newlines({ read: 'any' }), { read: [['a\r\nb\r', 'a\nb\n']] });
 */
export function checkLayer(make: () => Transform, options?: TransformCheckOptions): Promise<void>;
export async function checkLayer(make: MakeLayer, options: AnyOptions = {}): Promise<void> {
  if (typeof make !== 'function') throw new TypeError('checkLayer takes a function that makes a new layer');
  const isFraming = make().kind === 'framing';
  checkOptions(options as TransformCheckOptions, isFraming);
  await checkExamples(make, options);
  if (!options.samples && (options.read || options.write)) return;
  if (isFraming) await checkFraming(make as () => Framing<{}>, options as FramingCheckOptions<{}>);
  else await checkTransform(make as () => Transform, options as TransformCheckOptions);
}

/** Refuses, among others, the options under which a check would pass without having run. */
function checkOptions(options: TransformCheckOptions, isFraming: boolean): void {
  warnOfUnknown('checkLayer', options, OPTIONS);
  const { samples, read, write, peer, damage, checksummed, seed = 1 } = options;
  checkInteger('seed', seed);
  if (typeof damage === 'number') checkInteger('damage', damage, 1);
  for (const [name, list] of Object.entries({ samples, read, write }))
    if (list?.length === 0) throw new RangeError(`${name} must not be empty`);
  if (peer !== undefined && typeof peer !== 'function')
    throw new TypeError('peer must be a function that makes a new layer');
  if (peer && isFraming) throw new TypeError('only a transform can be checked against a peer');
  if (peer && (read || write || damage || checksummed))
    throw new TypeError('read, write, damage and checksummed need a layer that works without a peer');
  if ((damage || checksummed) && write && !read && !samples)
    throw new TypeError('damage needs input to damage: give samples or read');
  if (isFraming && !(samples || read || write))
    throw new TypeError('a framing needs samples: the messages to write and read back');
}
