import { execFileSync } from 'node:child_process';
import { writeFileSync } from 'node:fs';
import zlib from 'node:zlib';
import { brotli, counter, createChannel, deflate, deflateRaw, gzip, openMemory, openPair } from 'chanstack';
import { describe, expect, test } from 'vitest';
import { cut, readText } from '../support/channels.js';
import { scratchFolder } from '../support/files.js';
import { testWith } from '../support/peers.js';
import { decode, encode, failure, join, noise, reading, readToFault } from './helpers.js';

const abc = zlib.gzipSync('abc');
const mixed = join(noise(100_000), 'some text '.repeat(30_000));

describe.each([
  ['gzip', () => gzip({ members: 'one' }), zlib.gzipSync, zlib.gunzipSync],
  ['deflate', deflate, zlib.deflateSync, zlib.inflateSync],
  ['deflateRaw', deflateRaw, zlib.deflateRawSync, zlib.inflateRawSync],
  [
    'brotli',
    brotli,
    (data) => zlib.brotliCompressSync(data, { params: { 1: 4 } }),
    zlib.brotliDecompressSync,
  ],
])('%s', (name, make, compress, expand) => {
  test("agrees with Node's own, for one large write", async () => {
    expect(expand(await encode(make(), mixed)).equals(mixed)).toBe(true);
    expect((await decode(make(), compress(mixed), 65_536)).equals(mixed)).toBe(true);
  });

  test('on a live connection, a flush delivers and the end needs no further byte', async () => {
    const [near, far] = openPair();
    await Promise.all([near.push(make()), far.push(make())]);
    await near.write('first\n');
    await near.flush();
    expect(await far.readLine()).toBe('first');
    await near.pop();
    expect(await far.read()).toBeNull();
    await far.pop();
    await far.write('plain\n');
    expect(await near.readLine()).toBe('plain');
  });

  test('finds the end when the output fills a buffer exactly', async () => {
    for (const length of [4095, 4096, 4097, 20_480]) {
      const channel = await reading(make(), join(compress(Buffer.alloc(length)), 'rest'));
      expect((await channel.readAll()).length).toBe(length);
      await channel.pop();
      expect(await readText(channel)).toBe('rest');
    }
  });

  test('reports a cut at any byte', async () => {
    const whole = compress('hello hello hello');
    for (let length = 1; length < whole.length; length++) {
      await expect(decode(make(), whole.subarray(0, length))).rejects.toMatchObject({
        code: 'TRUNCATED',
        layer: name,
      });
    }
  });

  test('a pop before the end rejects, and a close does not', async () => {
    const start = async () => {
      const channel = await reading(make(), ...cut(compress(mixed), 1000));
      await channel.read();
      return channel;
    };
    await expect((await start()).pop()).rejects.toMatchObject(failure('TRUNCATED', 'popped'));
    await expect((await start()).close()).resolves.toBeUndefined();
  });

  test('expands no more than is asked for', async () => {
    const channel = await reading(make(), compress(Buffer.alloc(20_000_000)));
    const expanded = await channel.push(counter());
    const before = process.memoryUsage().arrayBuffers;
    await channel.readExactly(10);
    expect(expanded.bytesRead).toBeLessThan(200_000);
    expect(process.memoryUsage().arrayBuffers - before).toBeLessThan(2_000_000);
    await channel.close();
  });

  test('writes an empty stream only where it cannot be there for reading', async () => {
    expect(expand(await encode(make(), '')).length).toBe(0);
    const channel = await reading(make());
    await channel.flush();
    await channel.close();
    expect(channel.base.written().length).toBe(0);
  });

  test('refuses a seek', async () => {
    const channel = openMemory();
    await channel.push(make());
    await expect(channel.seek(0)).rejects.toMatchObject(failure('UNSUPPORTED'));
  });

  test('starts afresh for each record', async () => {
    const input = [compress('one'), null, compress('two'), null];
    const records = [[]];
    const channel = createChannel({
      read: () => input.shift() ?? null,
      write: (data) => void records.at(-1).push(Buffer.from(data)),
      endRecord: () => void records.push([]),
    });
    await channel.push(make());
    const messages = await channel.push({
      kind: 'framing',
      endsRecord: true,
      read: () => undefined,
      drain: (rest) => rest.takeText(rest.length),
      write: (text) => text,
    });
    for (let i = 0; i < 2; i++) await messages.send(`${await messages.receive()}!`);
    await channel.close();
    expect(records.pop()).toEqual([]);
    expect(records.map((chunks) => String(expand(Buffer.concat(chunks))))).toEqual(['one!', 'two!']);
  });
});

describe('gzip', () => {
  test.each(['PLAIN\n', '\x1f', '\x1fx', '\0\0'])('gives back %j that follows it', async (rest) => {
    for (const size of [1, 100]) {
      const channel = await reading(gzip(), ...cut(join(abc, rest), size));
      expect(await readText(channel)).toBe('abc');
      await channel.pop();
      expect(await readText(channel)).toBe(rest);
    }
  });

  test('reads all members or one, wherever they are cut', async () => {
    const second = zlib.gzipSync('def');
    const both = join(abc, second);
    for (let at = 1; at <= both.length; at++) {
      const chunks = [both.subarray(0, at), ...cut(both.subarray(at), 100)];
      expect(await readText(await reading(gzip(), ...chunks))).toBe('abcdef');
      const channel = await reading(gzip({ members: 'one' }), ...chunks);
      expect(await readText(channel)).toBe('abc');
      await channel.pop();
      expect(await channel.readAll()).toEqual(second);
    }
  });

  test.each([
    ['all', 'abcabc', 'rest'],
    ['one', 'abc', join(abc, '\0rest')],
  ])('skips padding when asked to, with %s members', async (members, text, rest) => {
    for (const size of [1, 100]) {
      const make = () => gzip({ members, padded: true });
      expect(String(await decode(make(), join(abc, Buffer.alloc(512)), size))).toBe('abc');
      const channel = await reading(make(), ...cut(join(abc, '\0\0\0', abc, '\0rest'), size));
      expect(await readText(channel)).toBe(text);
      await channel.pop();
      expect(await channel.readAll()).toEqual(join(rest));
    }
  });

  test('delivers the data before it reports a missing trailer', async () => {
    const { data, error } = await readToFault(await reading(gzip(), abc.subarray(0, -4)));
    expect([String(data), error.code]).toEqual(['abc', 'TRUNCATED']);
  });

  test.each([
    ['plain text', Buffer.from('plain text')],
    ['the zlib format', zlib.deflateSync('abc')],
  ])('can be tried on %s, and popped', async (_, input) => {
    for (const size of [1, 100]) {
      const channel = await reading(gzip(), ...cut(input, size));
      await expect(channel.read()).rejects.toMatchObject(failure('BAD_DATA'));
      await channel.pop();
      expect(await channel.readAll()).toEqual(input);
    }
  });

  test('what has its magic number is damaged gzip, and not something else', async () => {
    const channel = await reading(gzip(), join(abc.subarray(0, 2), 'plain text'));
    await expect(channel.read()).rejects.toMatchObject({ code: 'BAD_DATA', offset: 2 });
    await expect(channel.pop()).rejects.toMatchObject({ code: 'BAD_DATA', offset: 2 });
  });

  test('lets an abort in during a long expansion', async () => {
    const member = zlib.gzipSync(Buffer.alloc(10_000_000));
    const channel = await reading(gzip(), Buffer.concat(Array(1000).fill(member)));
    const sink = createChannel({ write: () => {} });
    await expect(channel.copyTo(sink, { signal: AbortSignal.timeout(5) })).rejects.toMatchObject({
      name: 'TimeoutError',
    });
    await channel.close();
  });

  testWith('gzip')("agrees with the system's gzip both ways", async () => {
    expect(execFileSync('gzip', ['-d'], { input: await encode(gzip(), mixed, 5000) }).equals(mixed)).toBe(
      true,
    );
    expect((await decode(gzip(), execFileSync('gzip', { input: mixed }), 5000)).equals(mixed)).toBe(true);
  });
});

test.each([
  ['the CRC of gzip', gzip, abc, 8],
  ['the length of gzip', gzip, abc, 1],
  ['the Adler sum of deflate', deflate, zlib.deflateSync('abc'), 1],
])('%s is checked, after the data', async (_, make, good, fromEnd) => {
  const bad = Buffer.from(good);
  bad[bad.length - fromEnd] ^= 1;
  const { data, error } = await readToFault(await reading(make(), bad));
  expect(String(data)).toBe('abc');
  expect(error).toMatchObject(failure('BAD_DATA', 'check'));
});

test('gzip data is bad raw deflate, and the channel still closes', async () => {
  const channel = await reading(deflateRaw(), abc);
  await expect(channel.read()).rejects.toMatchObject({ code: 'BAD_DATA', layer: 'deflateRaw' });
  await expect(channel.close()).resolves.toBeUndefined();
});

describe.each([
  [gzip, 'gzip', 'gunzip'],
  [deflate, 'compress', 'decompress'],
  [deflateRaw, 'deflate', 'inflate'],
])('%o', (make, compress, expand) => {
  function throughTcl(mode, channel, input) {
    const script = `${scratchFolder()}/copy.tcl`;
    writeFileSync(
      script,
      `foreach c {stdin stdout} { fconfigure $c -translation binary }
       zlib push ${mode} ${channel}
       puts -nonewline [read stdin]
       close stdout`,
    );
    return execFileSync('tclsh', [script], { input });
  }

  testWith('tclsh')("agrees with Tcl's zlib push both ways", async () => {
    expect(throughTcl(expand, 'stdin', await encode(make(), mixed, 5000)).equals(mixed)).toBe(true);
    expect((await decode(make(), throughTcl(compress, 'stdout', mixed), 5000)).equals(mixed)).toBe(true);
  });
});
