// For a layer that cannot be checked by a round trip: pairs of input and the output that it must give.
import type { Bytes } from '../channel/index.js';
import { toBuffer } from '../helpers/bytes.js';
import { checkDamage, type DamageCheckOptions } from './check-damage.js';
import { chunkingsFor, WHOLE } from './chunkings.js';
import { expectBytes, expectReading, type MakeLayer, outputOf, withContext } from './expect.js';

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
  const isFraming = make().kind === 'framing';

  for (const [index, [given, output]] of read.entries()) {
    const [input, label] = [toBuffer(given), `read[${index}]`];
    const expected = isFraming ? await messagesMeant(make, input, output) : toBuffer(output as Bytes);
    for (const chunking of chunkingsFor(input.length, seed))
      await expectReading(
        'example',
        `${label} ${chunking.description}`,
        make,
        chunking.split(input),
        expected,
      );
    await checkDamage(make, input, label, options);
  }

  for (const [index, [given, expected]] of write.entries()) {
    const data = isFraming ? undefined : toBuffer(given as Bytes);
    for (const chunking of data ? chunkingsFor(data.length, seed) : [WHOLE]) {
      const how = `write[${index}] ${chunking.description}`;
      const output = await outputOf('example', how, make, data ? chunking.split(data) : [given]);
      await withContext('example', how, async () =>
        expectBytes('what is written', output, toBuffer(expected)),
      );
    }
  }
}

/** An array lists all the messages, unless the input reads as that one message. */
async function messagesMeant(make: MakeLayer, input: Buffer, output: unknown): Promise<readonly unknown[]> {
  if (!Array.isArray(output)) return [output];
  return expectReading('example', '', make, [input], [output]).then(
    () => [output],
    () => output,
  );
}
