// Compares with @exodus/bytes, an independent implementation of the WHATWG Encoding Standard.
import { TextDecoder as Standard } from '@exodus/bytes/encoding.js';
import { createMultibyteEncoder } from '@exodus/bytes/multi-byte.js';
import { encoding } from 'chanstack';
import fc from 'fast-check';
import iconv from 'iconv-lite';
import { expect, test } from 'vitest';
// The package exports no list of its labels.
import aliases from '../../node_modules/@exodus/bytes/fallback/encoding.labels.js';
import { cut } from '../support/channels.js';
import { bytes, decode, encode, failure, reading, readToFault } from './helpers.js';

const labels = Object.entries(aliases).flatMap(([name, others]) =>
  [name, ...others].map((label) => [label, name]),
);
const range = (from, to) => Array.from({ length: to - from + 1 }, (_, i) => from + i);

function standard(name, data) {
  try {
    return new Standard(name, { fatal: true }).decode(data);
  } catch {
    return undefined;
  }
}

/** The text of some bytes, or undefined if they are refused. Asking the layer directly keeps thousands of these quick. */
function ours(label, data) {
  const layer = encoding(label);
  const handle = { endInput() {} };
  layer.initialize({ readable: true, writable: false });
  try {
    return Buffer.concat([layer.read(data, handle), layer.drain('end', handle)]).toString();
  } catch {
    return undefined;
  }
}

/** The differences that docs/reference/text.md lists, for single bytes. */
function mayDiffer(label, name, byte) {
  if (/ascii|ansi/.test(label)) return true;
  if (name === 'koi8-u') return label === name && (byte === 0xae || byte === 0xbe);
  if (name === 'macintosh') return [0xbd, 0xdb, 0xf0].includes(byte);
  if (!name.startsWith('windows')) return false;
  if (/^(windows|x?-?cp12|dos)/.test(label))
    return standard(name, Buffer.of(byte)) === String.fromCharCode(byte);
  return byte < 0xa0 || (label === 'tis-620' && byte === 0xa0);
}

test('all 228 labels are known, and read every single byte as the Standard does, but for the listed differences', () => {
  expect(labels.length).toBe(228);
  const differences = labels.flatMap(([label, name]) =>
    [0x41, 0x5c, 0x7e, ...range(0x80, 0xff)]
      .filter((byte) => byte < 0x80 || !mayDiffer(label, name, byte))
      .filter((byte) => ours(label, Buffer.of(byte)) !== standard(name, Buffer.of(byte)))
      .map((byte) => `${label} ${byte.toString(16)}`),
  );
  expect(differences).toEqual([]);
});

test('the labels of the encodings with longer characters mean what they do in the Standard', async () => {
  for (const [label, name] of labels.filter(([, each]) => /^(utf|gb|big5|euc|shift|iso-2022)/.test(each))) {
    const data = await encode(encoding(` ${label.toUpperCase()} `), 'a日本');
    expect(standard(name, data), label).toBe('a日本');
    expect(String(await decode(encoding(label), data)), label).toBe('a日本');
  }
});

test('a retired encoding is named as the cause', async () => {
  await expect(decode(encoding('hz-gb-2312'), 'a')).rejects.toMatchObject(failure('BAD_DATA', 'retired'));
  await expect(encode(encoding('hz-gb-2312'), 'a')).rejects.toMatchObject(failure('BAD_DATA', 'retired'));
});

test('ISO-2022-JP writes every character that the Standard does, with the same bytes, and reads them back', async () => {
  const write = createMultibyteEncoder('iso-2022-jp');
  const pairs = range(0x21, 0x7e).flatMap((lead) => range(0x21, 0x7e).map((trail) => [lead, trail]));
  const kanji = pairs
    .map((pair) => standard('iso-2022-jp', Buffer.of(0x1b, 0x24, 0x42, ...pair)) ?? '')
    .join('');
  const text = `${kanji}a¥b‾~\\−${String.fromCharCode(...range(0xff61, 0xff9f))}\n`;
  const data = await encode(encoding('iso-2022-jp'), text, 1000);
  expect(kanji.length).toBeGreaterThan(7000);
  expect(data.equals(write(text))).toBe(true);
  expect(String(await decode(encoding('iso-2022-jp'), data, 1001))).toBe(standard('iso-2022-jp', data));
});

test('ISO-2022-JP accepts what the Standard accepts', () => {
  const escapes = fc.constantFrom('', '1b2842', '1b284a', '1b2849', '1b2440', '1b2442');
  const characters = fc.constantFrom('41', '5c', '7e', '467c', '2121', '60', '0a', '0e', '80', '1b41');
  fc.assert(
    fc.property(fc.array(fc.tuple(escapes, characters), { minLength: 1, maxLength: 4 }), (parts) => {
      const data = bytes(parts.flat().join(''));
      expect(ours('iso-2022-jp', data)).toBe(standard('iso-2022-jp', data));
    }),
    { numRuns: 1000 },
  );
});

test.each(['windows-1252', 'koi8-r', 'cp437', 'viscii'])(
  'the table for %s agrees with iconv-lite',
  async (label) => {
    const byte = fc.oneof({ arbitrary: fc.nat(0x7f), weight: 4 }, { arbitrary: fc.nat(0xff), weight: 1 });
    await fc.assert(
      fc.asyncProperty(
        fc.array(byte, { size: 'medium' }),
        fc.integer({ min: 1, max: 50 }),
        async (list, size) => {
          const input = Buffer.of(0x61, ...list);
          const [text, bad] = iconv.decode(input, label).split('\ufffd');
          const { data, error } = await readToFault(await reading(encoding(label), ...cut(input, size)));
          expect([String(data), error?.code]).toEqual([text, bad === undefined ? undefined : 'BAD_DATA']);
          expect(await encode(encoding(label), text, size)).toEqual(iconv.encode(text, label));
        },
      ),
    );
  },
);
