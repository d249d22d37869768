import { execFileSync } from 'node:child_process';
import { createHash } from 'node:crypto';
import { createWriteStream, readFileSync } from 'node:fs';
import { PassThrough } from 'node:stream';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { deflateSync } from 'node:zlib';
import { checksum, counter, hexDump, identity, limit, openMemory, spy } from 'chanstack';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { readText } from '../support/channels.js';
import { root, scratchFolder } from '../support/files.js';
import { decode, encode, failure, noise, reading } from './helpers.js';

const runModule = (code) =>
  execFileSync(process.execPath, ['--input-type=module', '-e', code], { cwd: root, encoding: 'utf8' }).trim();

test('a copy of identity may change the length of one direction', async () => {
  const channel = await reading({ ...identity(), write: (data) => `<${data}>` }, 'in');
  await channel.write('out');
  await channel.flush();
  expect([await readText(channel), String(channel.base.written())]).toEqual(['in', '<out>']);
});

test('a counter sees read-ahead, unless a limit lies below it', async () => {
  const [ahead, exact] = [counter(), counter()];
  await (await reading(ahead, 'abcdef')).readExactly(2);
  const channel = await reading(limit(2), 'abcdef');
  await channel.push(exact);
  await channel.readAll();
  await channel.write('xyz');
  expect([ahead.bytesRead, exact.bytesRead, exact.bytesWritten]).toEqual([6, 2, 3]);
});

describe('checksum', () => {
  test('keeps the directions apart, can be asked midway, and starts again at a push', async () => {
    const sha = (text) => createHash('sha256').update(text).digest();
    const sum = checksum('sha256');
    const channel = await reading(sum, 'ab', 'c');
    await channel.read();
    expect(sum.digest('read')).toEqual(sha('ab'));
    await channel.write('out');
    await channel.read();
    await channel.pop();
    expect([sum.digest('read'), sum.digest('write')]).toEqual([sha('abc'), sha('out')]);
    await channel.push(sum);
    expect(sum.digest('read')).toEqual(sha(''));
  });

  test("adler32 of a long input is zlib's", async () => {
    const [sum, data] = [checksum('adler32'), Buffer.alloc(100_000, 0xff)];
    await decode(sum, data, 33_333);
    expect(sum.digest('read')).toEqual(deflateSync(data).subarray(-4));
  });

  test('crc32 works on a Node without zlib.crc32', () => {
    const output = runModule(`
      import zlib from 'node:zlib';
      import { checksum, openMemory } from 'chanstack';
      delete zlib.crc32;
      const channel = openMemory();
      const sum = await channel.push(checksum('crc32'));
      await channel.write('1234');
      await channel.write('56789');
      console.log(sum.digest('write').toString('hex'));`);
    expect(output).toBe('cbf43926');
  });
});

describe('spy', () => {
  test('copies to a channel and to a stream, and leaves them open', async () => {
    const [log, stream] = [openMemory(), new PassThrough()];
    const channel = await reading(spy({ read: log, write: stream }), 'in');
    const lent = Buffer.from('out');
    await channel.write(lent);
    lent.fill('?');
    expect(await readText(channel)).toBe('in');
    await channel.close();
    await log.write('!');
    await log.flush();
    expect([String(log.base.contents()), String(stream.read())]).toEqual(['in!', 'out']);
    expect([stream.writableEnded, stream.listenerCount('error')]).toEqual([false, 0]);
  });

  test('waits for its target', async () => {
    let release;
    const channel = await reading(spy({ write: () => new Promise((resolve) => (release = resolve)) }));
    const flushed = channel.write('a').then(() => channel.flush());
    await nextTurn();
    expect(channel.base.written().length).toBe(0);
    release();
    await flushed;
    expect(String(channel.base.written())).toBe('a');
  });

  test('fails if its target does, and loses nothing', async () => {
    const channel = await reading(spy({ read: createWriteStream(`${scratchFolder()}/no/log`) }), 'in');
    await expect(channel.read()).rejects.toMatchObject({ ...failure('HANDLER', 'ENOENT'), layer: 'spy' });
    await channel.pop();
    expect(await readText(channel)).toBe('in');
  });
});

describe('hexDump', () => {
  test('shows direction, offset, bytes and text', async () => {
    let dump = '';
    const channel = await reading(spy(hexDump((text) => (dump += text))), '0123456789abcdef\x7f', 'é\n');
    await channel.read();
    await channel.write('ok');
    await channel.read();
    expect(dump.split('\n')).toEqual([
      '< 00000000  30 31 32 33 34 35 36 37 38 39 61 62 63 64 65 66  |0123456789abcdef|',
      '< 00000010  7f                                               |.|',
      '> 00000000  6f 6b                                            |ok|',
      '< 00000011  c3 a9 0a                                         |...|',
      '',
    ]);
  });

  test('dumps a large write whole, to a channel', async () => {
    const [log, data] = [openMemory(), noise(100_000)];
    await encode(spy(hexDump(log)), data);
    await log.flush();
    const rows = String(log.base.contents()).trimEnd().split('\n');
    expect(rows.map((row) => row.slice(12, 60).replaceAll(' ', '')).join('') === data.toString('hex')).toBe(
      true,
    );
    expect(rows.at(-1)).toMatch(/^> 00018690 /);
  });
});

test('zlib, crypto and iconv-lite are loaded only when used', () => {
  const output = runModule(`
    import { createRequire } from 'node:module';
    const loaded = () => [
      process.moduleLoadList.includes('NativeModule zlib'),
      process.moduleLoadList.includes('NativeModule crypto'),
      Object.keys(createRequire(import.meta.url).cache).some((path) => path.includes('iconv-lite')),
    ].map(Number).join('');
    const { checksum, encoding, gzip } = await import('chanstack');
    const steps = [() => encoding('utf-16'), gzip, () => checksum('md5'), () => encoding('gbk')];
    console.log(steps.map((step) => (step(), loaded())).join(' '));`);
  expect(output).toBe('000 100 110 111');
});

describe('names', () => {
  test('observers take one', async () => {
    const channel = await reading(counter({ name: 'a' }));
    await channel.push(counter({ name: 'b', exact: true }));
    await channel.push(checksum('crc32', { name: 'c' }));
    await channel.push(spy(() => {}, { name: 'd' }));
    await channel.push(spy({ read() {}, name: 'e' }));
    await channel.push(spy(function unrelated() {}));
    expect(channel.layers).toEqual(['a', 'b', 'c', 'd', 'e', 'spy']);
  });

  test.each([false, true])('a renamed copy counts and sums (exact: %s)', async (exact) => {
    const count = { ...counter({ exact }), name: 'wire' };
    const sum = { ...checksum('md5', { exact }), name: 'sum' };
    const channel = await reading(count, 'abc');
    await channel.push(sum);
    await channel.write('de');
    await channel.readAll();
    expect(count).toMatchObject({ bytesRead: 3, bytesWritten: 2 });
    await channel.close();
    expect([count.bytesRead, sum.digest('read')]).toEqual([3, createHash('md5').update('abc').digest()]);
  });
});

describe('spy with one target', () => {
  async function talk(target) {
    const channel = await reading(spy(target), 'in');
    await channel.write('out,');
    await channel.readAll();
    await channel.close();
  }

  test('a function', async () => {
    const seen = [];
    await talk((data) => seen.push(String(data)));
    expect(seen).toEqual(['out,', 'in']);
  });

  test('a stream', async () => {
    const path = `${scratchFolder()}/traffic`;
    const stream = createWriteStream(path);
    await talk(stream);
    stream.close();
    expect(readFileSync(path, 'utf8')).toBe('out,in');
  });

  test('a channel', async () => {
    const memory = openMemory();
    await talk(memory);
    await memory.seek(0);
    expect(await readText(memory)).toBe('out,in');
  });

  test.each(['log.txt', null, undefined])('%j is refused', (target) => {
    expect(() => spy(target)).toThrow(/target/);
  });
});

test('hexDump puts the time and a label in front of each row', () => {
  vi.setSystemTime('2020-01-02T03:04:05.678Z');
  onTestFinished(() => vi.useRealTimers());
  let text = '';
  hexDump((rows) => (text += rows), { label: 'wire', time: true }).write(Buffer.alloc(17));
  expect(text.match(/^.*> \w+/gm)).toEqual(['03:04:05.678 wire > 00000000', '03:04:05.678 wire > 00000010']);
});
