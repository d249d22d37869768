import { createChannel, openPair, until } from 'chanstack';
import { checkLayer } from 'chanstack/testing';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { cut, readText, scripted } from '../support/channels.js';
import { decode, encode, failure, join, reading, readToFault } from './helpers.js';

const words = (minLength, maxLength) => fc.string({ unit: fc.constantFrom('a', 'b'), minLength, maxLength });
const sizes = fc.integer({ min: 1, max: 40 });

// A reader holds back a CR at the end, whatever the writer has flushed.
test('passes the kit', () => checkLayer(() => until('\r\n--boundary'), { selfEnding: true, flushes: false }));

test('ends where indexOf finds the delimiter, however the input is cut', async () => {
  const inputs = fc.tuple(words(1, 5), words(0, 30), fc.constantFrom(1, 50));
  await fc.assert(
    fc.asyncProperty(inputs, sizes, async ([short, word, scale], size) => {
      const [delimiter, text] = [short, word].map((each) => each.replaceAll('a', 'a'.repeat(scale)));
      const channel = await reading(until(delimiter), ...cut(text, size * scale));
      const { data, error } = await readToFault(channel);
      await channel.pop();
      const rest = await readText(channel);
      const at = text.indexOf(delimiter);
      if (at < 0) expect([error?.code, data + rest]).toEqual(['TRUNCATED', text]);
      else
        expect([error, `${data}`, rest]).toEqual([
          undefined,
          text.slice(0, at),
          text.slice(at + delimiter.length),
        ]);
    }),
    { numRuns: 500 },
  );
});

test('a pop before the end was read leaves everything else unread', async () => {
  for (const size of [1, 2, 3, 100]) {
    for (const count of [0, 2, 4]) {
      const channel = await reading(until('--!'), ...cut('a--b--!rest', size));
      await channel.readExactly(count);
      await channel.pop();
      expect(await readText(channel)).toBe('a--b--!rest'.slice(count));
    }
  }
});

test('holds back only what may start the delimiter, and ends without waiting for more', async () => {
  const [near, far] = openPair();
  await near.push(until('<end>'));
  await far.write('one<en');
  expect(String(await near.read())).toBe('one');
  await far.write('<end>');
  expect(await readText(near)).toBe('<en');
});

test('writes only what reads back whole', async () => {
  await fc.assert(
    fc.asyncProperty(words(1, 4), words(0, 8), sizes, async (delimiter, text, size) => {
      const written = encode(until(delimiter), text, size);
      const offset = (text + delimiter).indexOf(delimiter);
      if (offset === text.length) expect(String(await written)).toBe(text + delimiter);
      else await expect(written).rejects.toMatchObject({ code: 'BAD_DATA', offset });
    }),
    { numRuns: 300 },
  );
});

test('data with a delimiter never ends the part at the peer', async () => {
  const output = [];
  const channel = createChannel({ write: (data) => void output.push(String(data)) });
  await channel.push(until('END'));
  await expect(channel.write('the END of it')).rejects.toMatchObject(failure('BAD_DATA', 'offset 4'));
  await channel.close().catch(() => {});
  expect(output.join('')).toBe('the EN');
});

test.each([
  [undefined, ''],
  [true, ';'],
])('on a two-way channel with nothing written, writeEmpty: %s writes %j', async (writeEmpty, expected) => {
  const channel = scripted();
  await channel.push(until(';', { writeEmpty }));
  await channel.close();
  expect(String(channel.base.written())).toBe(expected);
});

// A search that starts again at each byte would make 10 ** 11 comparisons here.
test.each([0, 30_000, 60_000])(
  'is linear on near misses of a long delimiter that differs at %i',
  async (at) => {
    const delimiter = `${'a'.repeat(at)}b${'a'.repeat(60_000 - at)}`;
    const data = Buffer.alloc(4_000_000, 'a');
    expect((await decode(until(delimiter), join(data, delimiter), 70_000)).equals(data)).toBe(true);
  },
);

test('refuses a delimiter that is empty or huge', () => {
  expect(() => until('')).toThrow('must not be empty');
  expect(() => until(Buffer.alloc(65_537))).toThrow('from 1 to 65536');
});
