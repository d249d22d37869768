// The same tests again, where the private handle of zlib exists but misbehaves: it swallows its input in silence.
import zlib from 'node:zlib';
import { brotli, deflate } from 'chanstack';
import { beforeEach, expect, test } from 'vitest';
import { cut, readText } from '../support/channels.js';
import { decode, failure, join, noise, reading } from './helpers.js';

let privateCalls = 0;

for (const name of Object.keys(zlib).filter((key) => key.startsWith('create'))) {
  const create = zlib[name];
  Object.defineProperty(zlib, name, {
    value(options) {
      const stream = create(options);
      stream._handle.writeSync = (...args) => {
        privateCalls++;
        stream._writeState.set([args[6], 0]);
      };
      return stream;
    },
  });
}

beforeEach(({ task, skip }) => {
  skip(task.name.includes('the kit'), 'byte by byte through the thread pool takes seconds');
});

await import('./compression.test.js');
await import('./compression-options.test.js');
await import('./compression-pop.test.js');

test('a stream too long to replay still ends on its last byte', async () => {
  const data = noise(1_500_000);
  const packed = zlib.brotliCompressSync(data, { params: { 1: 1 } });
  expect((await decode(brotli(), packed, 40_000)).equals(data)).toBe(true);
  await expect(decode(brotli(), packed.subarray(0, -1), 40_000)).rejects.toMatchObject(failure('TRUNCATED'));
  const channel = await reading(brotli(), ...cut(packed, 40_000), join('rest'));
  expect((await channel.readAll()).equals(data)).toBe(true);
  await channel.pop();
  expect(await readText(channel)).toBe('rest');
});

test('a wrong sum is still reported', async () => {
  const bad = join(zlib.deflateSync('abc').subarray(0, -1), '?');
  await expect(decode(deflate(), bad)).rejects.toMatchObject(failure('BAD_DATA', 'check'));
});

test('the handle was tried, and then left alone', () => {
  expect(privateCalls).toBeGreaterThan(0);
  expect(privateCalls).toBeLessThan(50);
});
