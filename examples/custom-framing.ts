// A framing without a parser, which starts again whenever more bytes have come: netstrings, such as `5:hello,`.
import { ChannelError, type Framing, openPair } from 'chanstack';
import { checkLayer } from 'chanstack/testing';

const COLON = 0x3a;
const COMMA = 0x2c;
const MAX_DIGITS = 7;

function netstrings(): Framing<string> {
  return {
    kind: 'framing',
    name: 'netstrings',
    maxSize: 1024 * 1024,
    // Returning undefined takes nothing, so there is no state to keep between calls.
    read(input): string | undefined {
      const colon = input.indexOf(COLON);
      if (colon < 0 && input.length <= MAX_DIGITS) return undefined;
      const digits = colon > 0 && colon <= MAX_DIGITS ? input.take(colon).toString() : '';
      if (!/^\d+$/.test(digits)) throw new ChannelError('BAD_DATA', 'expected a length and a colon');
      input.skip(1);
      const length = Number(digits);
      if (!input.has(length + 1)) return undefined;
      if (input.at(length) !== COMMA) throw new ChannelError('BAD_DATA', 'expected a comma');
      const text = input.takeText(length);
      input.skip(1);
      return text;
    },
    write: (text): string => `${Buffer.byteLength(text)}:${text},`,
  };
}

const [near, far] = openPair();
await far.write('5:hello,3:bye,and now plain text\n');

const messages = await near.push(netstrings());
for await (const message of messages) {
  console.log('message:', message);
  if (message === 'bye') break;
}
await near.pop();
console.log('line:', await near.readLine());
await Promise.all([near.close(), far.close()]);

await checkLayer(netstrings, { samples: ['hello', '', '1:a,', 'Grüße'] });
console.log('netstrings passes the checks');
