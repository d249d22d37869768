import { type Framing, partsOf } from '../channel/index.js';
import { checkDamage } from './check-damage.js';
import type { CheckOptions } from './check-examples.js';
import { type Chunking, chunkingsFor, WHOLE } from './chunkings.js';
import { expectBytes, expectMessages, expectReading, outputOf, TAIL, withChannel } from './expect.js';

/** The options of `checkLayer` for a framing. */
export interface FramingCheckOptions<Message, Out = Message> extends CheckOptions<Message, Out> {
  /** The messages to write, in the form in which they are read. */
  samples?: readonly Message[] | undefined;
}

type Make<Message extends {}> = () => Framing<Message, Message>;

export async function checkFraming<Message extends {}>(
  make: Make<Message>,
  options: FramingCheckOptions<Message>,
): Promise<void> {
  const { samples = [], seed = 1 } = options;
  const parts = partsOf(make()) ?? [make()];
  const write = (messages: readonly Message[]): Promise<Buffer> =>
    outputOf('round trip', 'the samples being written', make, messages);
  const { endsRecord } = parts.at(-1) as Framing<Message>;
  // A record's message fills its stream, so it has no neighbours and nothing is left after it.
  for (const messages of endsRecord ? samples.map((sample) => [sample]) : [samples]) {
    const wire = await write(messages);
    for (const chunking of chunkingsFor(wire.length, seed)) {
      const property = chunking === WHOLE ? 'round trip' : 'chunking';
      const how = `the samples read ${chunking.description}`;
      await expectReading(property, how, make, chunking.split(wire), messages);
    }
    await checkDamage(make, wire, 'the samples', options);
    // Over a transform, the wire has no place at which a message ends.
    if (endsRecord || parts.length > 1) continue;
    for (let count = 1; count <= messages.length; count++) {
      const rest = wire.subarray((await write(messages.slice(0, count))).length);
      for (const chunking of chunkingsFor(wire.length, seed)) {
        await checkPop(make, messages.slice(0, count), wire, rest, chunking);
      }
    }
  }
}

function checkPop<Message extends {}>(
  make: Make<Message>,
  first: readonly Message[],
  wire: Buffer,
  rest: Buffer,
  chunking: Chunking,
): Promise<void> {
  const how = `a pop after message ${first.length - 1}, read ${chunking.description}`;
  return withChannel('exact pop', how, chunking.split(Buffer.concat([wire, TAIL])), async (channel) => {
    await expectMessages(await channel.push(make()), first);
    await channel.pop();
    const left = await channel.readAll();
    const expected = Buffer.concat([rest, TAIL]);
    // Some formats end a message before the whitespace that is written after it.
    const extra = Math.max(0, left.length - expected.length);
    const onlySpace = /^[ \t\r\n]*$/.test(left.toString('latin1', 0, extra));
    expectBytes('what is left after the pop', onlySpace ? left.subarray(extra) : left, expected);
  });
}
