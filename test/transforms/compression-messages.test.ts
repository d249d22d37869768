import zlib from 'node:zlib';
import { deflate, deflateRaw, lengthPrefixed, mapMessages, openPair, perMessageDeflate } from 'chanstack';
import { expect, test } from 'vitest';
import { bytes, decode, encode, failure, join, noise } from './helpers.js';

const thrown = (code) => expect.objectContaining(failure(code));

test("it writes and reads RFC 7692's examples", () => {
  const { compress, expand } = perMessageDeflate();
  const written = ['Hello', 'Hello', ''].map((text) => compress(text).toString('hex'));
  expect(written).toEqual(['f248cdc9c90700', 'f200110000', '00']);
  const stored = '000500faff48656c6c6f00';
  const withFinalBlock = 'f348cdc9c9070000';
  const twoBlocks = 'f24805000000ffffcac9c90700';
  for (const payload of [withFinalBlock, 'f200110000', stored, twoBlocks])
    expect(String(expand(bytes(payload)))).toBe('Hello');
  expect([expand(bytes('00')).length, expand(bytes('')).length]).toEqual([0, 0]);
});

test('without context takeover, each message stands alone', () => {
  const { compress } = perMessageDeflate({ contextTakeover: false });
  expect(compress('Hello')).toEqual(compress('Hello'));
});

test('a message that is cut, bad or too large is refused, and the next is still read', () => {
  const { compress } = perMessageDeflate({ contextTakeover: false });
  const { expand } = perMessageDeflate({ maxSize: 1000 });
  expect(() => expand(compress(noise(500)).subarray(0, 100))).toThrow(thrown('BAD_DATA'));
  expect(() => expand(bytes('07'))).toThrow(thrown('BAD_DATA'));
  for (const size of [1001, 5_000_000])
    expect(() => expand(compress(Buffer.alloc(size)))).toThrow(thrown('TOO_LARGE'));
  expect(expand(compress(Buffer.alloc(1000))).length).toBe(1000);
});

test('it goes over a framing', async () => {
  const [near, far] = await Promise.all(
    openPair().map((end) => {
      const { compress, expand } = perMessageDeflate();
      return end.push(mapMessages(lengthPrefixed(), { read: expand, write: compress }));
    }),
  );
  for (const message of [noise(200_000), join('short'), noise(200_000).subarray(-9000)]) {
    const [received] = await Promise.all([far.receive(), near.send(message)]);
    expect(received.equals(message)).toBe(true);
  }
});

test.each([
  [deflate, zlib.inflateSync],
  [deflateRaw, zlib.inflateRawSync],
])('%o keeps to its windowBits', async (make, inflate) => {
  const data = join(noise(2000), noise(2000));
  const smallWindow = { windowBits: 9, chunkSize: 64 };
  const wide = await encode(make(), data);
  expect(() => inflate(wide, smallWindow)).toThrow();
  for (const windowBits of [8, 9]) {
    expect(inflate(await encode(make({ windowBits }), data), smallWindow)).toEqual(data);
    expect(await decode(make({ windowBits }), wide)).toEqual(data);
  }
  for (const windowBits of [7, 16]) expect(() => make({ windowBits })).toThrow(/windowBits/);
});
