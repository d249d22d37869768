// For a layer that cannot be checked by a round trip: pairs of input and the output that it must give.
import { isDeepStrictEqual } from 'node:util';
import type { Bytes, Framing, Transform } from '../channel/index.js';
import { toBuffer } from '../helpers/bytes.js';
import { checkDamage, type DamageCheckOptions } from './check-damage.js';
import { cuttingsFor, WHOLE } from './cuts.js';
import { expectBytes, type MakeLayer, readInto, show, trial, writeLent } from './trial.js';

/** The options of `checkLayer` that transforms and framings share. */
export interface CheckOptions<In = unknown, Out = unknown> extends DamageCheckOptions {
  /** Input, and what must be read from it: bytes, or for a framing its one message or an array of them all. */
  read?: readonly (readonly [Bytes, In | readonly In[]])[] | undefined;
  /** What to write, which is bytes or one message, and the bytes that must have come out by the pop. */
  write?: readonly (readonly [Out, Bytes])[] | undefined;
  /** For the random cuts and damage. */
  seed?: number | undefined;
}

export async function checkExamples(make: MakeLayer, options: CheckOptions): Promise<void> {
  const { read = [], write = [], seed = 1 } = options;
  for (const [index, [input, expected]] of read.entries()) {
    await checkRead(make, toBuffer(input), expected, `read[${index}]`, seed);
    await checkDamage(make, toBuffer(input), `read[${index}]`, options);
  }
  for (const [index, [given, expected]] of write.entries())
    await checkWrite(make, given, toBuffer(expected), `write[${index}]`, seed);
}

async function checkRead(
  make: MakeLayer,
  input: Buffer,
  expected: unknown,
  label: string,
  seed: number,
): Promise<void> {
  for (const cutting of cuttingsFor(input.length, seed)) {
    await trial('example', `${label} ${cutting.description}`, cutting.apply(input), async (channel) => {
      const layer = make();
      const items: unknown[] = [];
      await readInto(items, channel, layer);
      if (layer.kind !== 'framing')
        return expectBytes('what is read', Buffer.concat(items as Buffer[]), toBuffer(expected as Bytes));
      if (!isDeepStrictEqual(items, expected) && !isDeepStrictEqual(items, [expected]))
        throw new Error(`the messages are ${show(items)} in place of ${show(expected)}`);
    });
  }
}

async function checkWrite(
  make: MakeLayer,
  given: unknown,
  expected: Buffer,
  label: string,
  seed: number,
): Promise<void> {
  const data = make().kind === 'framing' ? undefined : toBuffer(given as Bytes);
  for (const cutting of data ? cuttingsFor(data.length, seed) : [WHOLE]) {
    await trial('example', `${label} ${cutting.description}`, [], async (channel) => {
      if (data) {
        await channel.push(make() as Transform);
        // So that empty data counts as written.
        await channel.write('');
        await writeLent(channel, cutting.apply(data));
      } else {
        await (await channel.push(make() as Framing<{}, unknown>)).write(given);
      }
      await channel.pop();
      await channel.flush();
      expectBytes('what is written', channel.base.written(), expected);
    });
  }
}
