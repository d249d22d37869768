// What a layer makes of bad input must not depend on how that input was cut.
import { isDeepStrictEqual } from 'node:util';
import { type Channel, type ChannelError, partsOf } from '../channel/index.js';
import { chunkingsFor, randomSource, WHOLE } from './chunkings.js';
import { expectBytes, type MakeLayer, show, TAIL, withChannel } from './expect.js';

/** The options of `checkLayer` that feed a layer bad input. */
export interface DamageCheckOptions {
  /** Also reads input that is damaged, cut short or padded: so many variants of each sample, or 24 for true. */
  damage?: boolean | number | undefined;
  /** The format has a checksum, so no flipped bit may change the data without an error. It implies `damage`. */
  checksummed?: boolean | undefined;
}

const DEFAULT_VARIANTS = 24;
/** Up to this size, every bit of a checksummed stream is flipped in turn. */
const MAX_EXHAUSTIVE_SIZE = 64;

interface Variant {
  readonly description: string;
  readonly input: Buffer;
}

/** All that a program can learn from reading to the end, popping, and reading on. */
interface Outcome {
  readonly output: Buffer | unknown[];
  readonly error: string | undefined;
  readonly popError: string | undefined;
  readonly rest: Buffer;
}

/** `wire` is good input for the layer. */
export async function checkDamage(
  make: MakeLayer,
  wire: Buffer,
  label: string,
  { damage, checksummed, seed = 1 }: DamageCheckOptions & { seed?: number | undefined },
): Promise<void> {
  if (!(damage || checksummed) || wire.length === 0) return;
  const count = typeof damage === 'number' ? damage : DEFAULT_VARIANTS;
  const random = randomSource(seed + wire.length);
  const isStack = (partsOf(make())?.length ?? 1) > 1;
  const outcomeInOneChunk = (input: Buffer, description: string): Promise<Outcome> =>
    withChannel('damage', `${label} ${description}`, WHOLE.split(input), (channel) =>
      outcomeOf(channel, make),
    );

  for (let index = 0; index < count; index++) {
    const { input, description } = variantOf(wire, index, random);
    const expected = await outcomeInOneChunk(input, description);
    for (const chunking of chunkingsFor(input.length, seed + index).slice(1)) {
      const how = `${label} ${description}, read ${chunking.description} and not in one`;
      await withChannel('damage', how, chunking.split(input), async (channel) => {
        const actual = await outcomeOf(channel, make);
        expectSameReading(actual, expected);
        // When a part fails or ends early, those below it are popped in mid-stream, with whatever they have read ahead.
        if (!(isStack && expected.error)) expectSameEnd('the pop', actual.popError, expected.popError);
        if (!isStack) expectBytes('what is left after the pop', actual.rest, expected.rest);
      });
    }
  }

  if (!checksummed) return;
  const good = await outcomeInOneChunk(wire, 'undamaged');
  const exhaustive = wire.length <= MAX_EXHAUSTIVE_SIZE;
  for (let index = 0; index < (exhaustive ? wire.length * 8 : count); index++) {
    const { input, description } = flipped(wire, exhaustive ? index : random(wire.length * 8));
    await withChannel('checksum', `${label} ${description}`, [input], async (channel) =>
      expectDetected(await outcomeOf(channel, make), good),
    );
  }
}

function flipped(wire: Buffer, bit: number): Variant {
  const input = Buffer.from(wire);
  const at = bit >> 3;
  input[at] = (wire[at] as number) ^ (1 << (bit & 7));
  return { input, description: `with bit ${bit & 7} of byte ${at} flipped` };
}

/** Each kind of damage in turn, at a random place. */
function variantOf(wire: Buffer, index: number, random: (bound: number) => number): Variant {
  const at = random(wire.length);
  const [before, after] = [wire.subarray(0, at), wire.subarray(at)];
  const variant = (description: string, ...parts: Buffer[]): Variant => ({
    description,
    input: Buffer.concat(parts),
  });
  // The format's own bytes get further into a decoder than random ones do.
  const byte = Buffer.of(random(2) ? random(256) : (wire[random(wire.length)] as number));
  const shown = `0x${byte.toString('hex')}`;
  const padding = Buffer.alloc(1 + random(8), random(2) ? 0 : byte);
  const kinds: (() => Variant)[] = [
    () => flipped(wire, at * 8 + random(8)),
    () => variant(`cut short to ${at} bytes`, before),
    () => variant(`padded with 0x${padding.toString('hex')}`, wire, padding),
    () => variant(`with ${shown} as byte ${at}, and a tail`, before, byte, after.subarray(1), TAIL),
    () => variant(`with ${shown} put in before byte ${at}`, before, byte, after),
    () => variant(`without byte ${at}`, before, after.subarray(1)),
    () => variant(`cut short to ${at} bytes, and a tail`, before, TAIL),
    () => variant(`followed by its own first ${at} bytes`, wire, before),
  ];
  return (kinds[index % kinds.length] as () => Variant)();
}

async function outcomeOf(channel: Channel, make: MakeLayer): Promise<Outcome> {
  const layer = make();
  const items: unknown[] = [];
  const source =
    layer.kind === 'framing' ? await channel.push(layer) : await channel.push(layer).then(() => channel);
  const readToEnd = async (): Promise<void> => {
    for await (const item of source) items.push(item);
  };
  const error = await failureOf(readToEnd());
  const popError = await failureOf(channel.pop());
  const output = layer.kind === 'framing' ? items : Buffer.concat(items as Buffer[]);
  return { output, error, popError, rest: await channel.readAll() };
}

/** An error's code and offset. Its text is left out, since it may quote whatever input was at hand. */
function failureOf(work: Promise<unknown>): Promise<string | undefined> {
  return work.then(
    () => undefined,
    (error: ChannelError) =>
      `${error?.code}${error?.offset === undefined ? '' : ` at offset ${error.offset}`}`,
  );
}

function expectSameReading(actual: Outcome, expected: Outcome): void {
  if (Buffer.isBuffer(actual.output)) expectBytes('what is read', actual.output, expected.output as Buffer);
  else if (!isDeepStrictEqual(actual.output, expected.output))
    throw new Error(`the messages are ${show(actual.output)} in place of ${show(expected.output)}`);
  expectSameEnd('reading', actual.error, expected.error);
}

function expectSameEnd(what: string, actual = 'success', expected = 'success'): void {
  if (actual !== expected) throw new Error(`${what} ends in ${actual} in place of ${expected}`);
}

function expectDetected({ output, error, popError }: Outcome, good: Outcome): void {
  if (!error && !isDeepStrictEqual(output, good.output)) throw new Error('other data is read, with no error');
  // A program may catch the error, pop, and take what follows for input that was never in this format.
  if (error && !popError && Buffer.isBuffer(output) && output.length > 0)
    throw new Error(
      'the pop succeeds after damaged data; call layer.commit?.() once the format is recognised',
    );
}
