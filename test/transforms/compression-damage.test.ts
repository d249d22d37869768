// Damaged, cut and abandoned streams: the reads, the pop and the bytes after it, at any chunking.
import zlib from 'node:zlib';
import { brotli, deflate, deflateRaw, gzip, openMemory, zstd } from 'chanstack';
import { describe, expect, test } from 'vitest';
import { cut, readText } from '../support/channels.js';
import { encode, failure, join, noise, reading, readToFault } from './helpers.js';

const formats = {
  gzip,
  deflate,
  deflateRaw,
  'deflateRaw that ends at a flush': () => deflateRaw({ endsAtFlush: true }),
  brotli,
  ...(zlib.zstdCompressSync && { zstd }),
};
const TEXT = 'pay 100 to Alice\npay 100 to Bob\n';
const describeError = (error) => error && `${error.code} ${error.message}`;

function flipped(data, bit) {
  const copy = Buffer.from(data);
  copy[bit >> 3] ^= 1 << (bit & 7);
  return copy;
}

/** Reads to the end or the fault, or else `count` bytes. Then pops, and reads what is left. */
async function outcome(make, input, size, count?) {
  const channel = await reading(make(), ...cut(input, size));
  const { data, error } = count ? { data: await channel.readExactly(count) } : await readToFault(channel);
  const pop = await channel.pop().catch(describeError);
  const rest = await channel.readAll();
  return { data: data.toString('latin1'), error: describeError(error), pop, rest: rest.toString('hex') };
}

async function sameAtAnySize(make, input, count?, sizes = [1, 7]) {
  const whole = await outcome(make, input, input.length, count);
  for (const size of sizes) expect(await outcome(make, input, size, count)).toEqual(whole);
  return whole;
}

describe.each(Object.entries(formats))('%s', (name, make) => {
  test('a flipped bit or a cut has one outcome, which the pop reports too', async () => {
    const stream = await encode(make(), TEXT);
    const flips = Array.from({ length: stream.length * 8 }, (_, bit) => join(flipped(stream, bit), 'TAIL'));
    const cuts = Array.from({ length: stream.length - 1 }, (_, at) => stream.subarray(0, at + 1));
    const some = flips.filter((_, bit) => process.env.CHANSTACK_FUZZ_RUNS || bit % 3 === 0);
    for (const input of [...some, ...cuts]) {
      const { data, error, pop, rest } = await sameAtAnySize(make, input);
      if (error && !pop) expect([data, rest]).toEqual(['', input.toString('hex')]);
      if (error && data) expect(pop).toBe(error);
      if (!error && /^(gzip|deflate|zstd)$/.test(name)) expect(data).toBe(TEXT);
      // The same when the pop is the first to meet the fault, unless it stops at a flush before that.
      if (error && data && !name.includes('flush'))
        expect((await sameAtAnySize(make, input, data.length)).rest).toBe(rest);
    }
  });

  test('damage far into a stream has one outcome', async () => {
    const stream = await encode(make(), noise(20_000).toString('hex'));
    for (let at = 50; at < stream.length - 20; at += 4999) {
      const input = Buffer.from(stream).fill(0xff, at, at + 20);
      await sameAtAnySize(make, input, undefined, [97, 4096]);
    }
  });
});

test.each([gzip, brotli])('a pop after one line of a huge %o stream expands no more of it', async (make) => {
  const stream = await encode(make(), Buffer.alloc(100_000_000, 'line\n'));
  const channel = await reading(make(), stream);
  expect(await channel.readLine()).toBe('line');
  await expect(channel.pop()).rejects.toMatchObject(failure('TRUNCATED', 'popped before the end'));
  expect(channel.layers).toEqual([]);
  expect((await channel.readAll()).length).toBeLessThan(stream.length + 300_000);
});

test('a bad block after a flush leaves the good data, and the bytes from the bad one on', async () => {
  const good = zlib.deflateRawSync('good', { finishFlush: zlib.constants.Z_SYNC_FLUSH });
  const error = `BAD_DATA deflateRaw: bad deflateRaw data at or after offset ${good.length}: invalid block type`;
  expect(await sameAtAnySize(deflateRaw, join(good, '\x07TAIL'))).toEqual({
    data: 'good',
    error,
    pop: error,
    rest: join('\x07TAIL').toString('hex'),
  });
});

test('trying gzip and falling back to the raw bytes never gives damaged data', async () => {
  async function readMaybeGzip(input) {
    const file = openMemory(input);
    await file.push(gzip());
    return readText(file).catch(() => file.pop().then(() => readText(file)));
  }
  const stream = zlib.gzipSync('pay 100 to Alice\n', { level: 0 });
  expect(await readMaybeGzip('plain')).toBe('plain');
  for (let bit = 15 * 8; bit < stream.length * 8; bit++)
    await expect(readMaybeGzip(flipped(stream, bit))).rejects.toMatchObject(failure('BAD_DATA', 'check'));
});

test.each([gzip, deflate, deflateRaw, brotli, ...(zlib.zstdCompressSync ? [zstd] : [])])(
  '%o can refuse empty input',
  async (make) => {
    expect(await readText(await reading(make()))).toBe('');
    await expect(readText(await reading(make({ allowEmpty: false })))).rejects.toMatchObject(
      failure('TRUNCATED', 'offset 0'),
    );
    expect(await readText(await reading(make({ allowEmpty: false }), await encode(make(), '')))).toBe('');
  },
);

test('a gzip name of 70 MiB is passed over', async () => {
  const plain = zlib.gzipSync('abc');
  const input = join(plain.subarray(0, 10), Buffer.alloc(70 * 2 ** 20, 'n'), '\0', plain.subarray(10));
  input[3] = 8;
  const layer = gzip();
  expect(await readText(await reading(layer, input))).toBe('abc');
  expect(layer.header.name).toBe('n'.repeat(4096));
});

test.skipIf(!zlib.zstdCompressSync)("zstd's one frame is the first that is not skippable", async () => {
  const skippable = Buffer.from('502a4d180400000001020304', 'hex');
  const rest = join(skippable, zlib.zstdCompressSync('second'));
  const input = join(skippable, skippable, zlib.zstdCompressSync('first'), rest);
  expect(await sameAtAnySize(() => zstd({ members: 'one' }), input)).toEqual({
    data: 'first',
    rest: rest.toString('hex'),
  });
});
