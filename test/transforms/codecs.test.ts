import { execFileSync } from 'node:child_process';
import { base64, hex, newlines, openMemory, openPair, otp, rot, spacer } from 'chanstack';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { cut, readText, scripted } from '../support/channels.js';
import { testWith } from '../support/peers.js';
import { bytes, decode, encode, failure, faultsAtEachSize, noise, reading, readToFault } from './helpers.js';

describe('base64', () => {
  test('reads a line break inside a group, across chunks', async () => {
    expect(await readText(await reading(base64(), 'YWJ\r\n', 'jZGVm'))).toBe('abcdef');
  });

  test.each([
    ['YWJj\0ZGVm', 'abc|BAD_DATA|.*0x00 at offset 4 is not base64'],
    ['YWJj\nZG-m', "abc|BAD_DATA|.*'-'\\) at offset 7"],
    ['YWJj=', 'abc|BAD_DATA|.*offset 4 is out of place'],
    ['YQ=Y', '|BAD_DATA|.*offset 3 is out of place'],
    ['YQ===', 'a|BAD_DATA|.*offset 4'],
    ['YWJjZ\n', 'abc|TRUNCATED|.*offset 6'],
  ])('delivers the good part of %j and says where it goes wrong', async (input, outcome) => {
    expect(await faultsAtEachSize(base64, input)).toMatch(
      new RegExp(`^${outcome.replaceAll('|', '\\|')}.*$`),
    );
  });

  test.each([false, true])('finds every wrong byte in a long chunk (url: %s)', async (url) => {
    const allowed = url ? /[\w\r\n \t=-]/ : /[A-Za-z0-9+/\r\n \t=]/;
    for (let byte = 0; byte < 256; byte++) {
      if (allowed.test(String.fromCharCode(byte))) continue;
      for (const at of [0, 501, 999, 1001]) {
        const input = Buffer.alloc(1002, 'A');
        input[at] = byte;
        const { data, error } = await readToFault(await reading(base64({ url }), input));
        expect([data.length, error?.code]).toEqual([Math.floor(at / 4) * 3, 'BAD_DATA']);
      }
    }
  });

  test('skips spaces and tabs, as in XML and YAML', async () => {
    for (const size of [1, 100])
      expect(String(await decode(base64(), '  YW\tJj\n  ZG U = \n', size))).toBe('abcde');
  });

  test('reads a long chunk exactly as it reads short ones, whatever is mixed in', async () => {
    const extras = fc.array(
      fc.tuple(
        fc.nat(700),
        fc.constantFrom('\n', '\r\n', ' ', '\t\t\t', '=', '==', 'A', '!', '-', '\f', 'é'),
      ),
      { maxLength: 4 },
    );
    const outcome = async (text, size) => {
      const channel = await reading(base64(), ...cut(text, size));
      const { data, error } = await readToFault(channel);
      return [data.toString('hex'), error?.message];
    };
    await fc.assert(
      fc.asyncProperty(
        fc.integer({ min: 400, max: 500 }),
        fc.nat(80),
        extras,
        fc.integer({ min: 256, max: 800 }),
        async (length, wrap, inserts, size) => {
          let text = String(await encode(base64({ wrap }), noise(length)));
          for (const [at, extra] of inserts) text = text.slice(0, at) + extra + text.slice(at);
          expect(await outcome(text, size)).toEqual(await outcome(text, 100));
        },
      ),
      { numRuns: 500 },
    );
  });

  test('a pop after a long chunk of lines gives the incomplete group back raw', async () => {
    const channel = await reading(base64(), `${'YWJj\n'.repeat(100)}Z\nG`, 'Vm');
    await channel.readExactly(300);
    await channel.pop();
    expect(await readText(channel)).toBe('Z\nGVm');
  });

  test('writes the URL alphabet, and wraps lines', async () => {
    expect(String(await encode(base64({ url: true }), bytes('fbff')))).toBe('-_8=');
    expect(String(await encode(base64({ wrap: 5 }), 'abcdefg', 2))).toBe('YWJjZ\nGVmZw\n==\n');
  });

  test('a pop gives an incomplete group back raw', async () => {
    const channel = await reading(base64(), 'YWJjZG', 'Vm');
    expect(String(await channel.read())).toBe('abc');
    await channel.pop();
    expect(await readText(channel)).toBe('ZGVm');
  });

  test('refuses a seek while it holds output, and forgets held input after one', async () => {
    const channel = openMemory();
    await channel.push(base64());
    await channel.write('abcd');
    await expect(channel.seek(0)).rejects.toMatchObject(failure('UNSUPPORTED', 'flush'));
    await channel.flush();
    await channel.seek(2);
    await channel.read({ max: 1 });
    await channel.seek(0);
    expect(await readText(channel)).toBe('abcd');
  });

  test('takes chunks of several megabytes', async () => {
    const data = noise(3_000_001);
    const encoded = await encode(base64(), data);
    expect(String(encoded) === data.toString('base64')).toBe(true);
    expect((await decode(base64(), encoded)).equals(data)).toBe(true);
  });

  testWith('base64')("agrees with the system's base64 both ways", async () => {
    const data = noise(10_000);
    const ours = await encode(base64({ wrap: 76 }), data, 1000);
    expect(execFileSync('base64', ['-d'], { input: ours }).equals(data)).toBe(true);
    expect((await decode(base64(), execFileSync('base64', { input: data }), 1000)).equals(data)).toBe(true);
  });
});

describe('hex', () => {
  test('carries a digit between chunks, and skips whitespace', async () => {
    expect(await readText(await reading(hex(), '4', '1'))).toBe('A');
    expect(await readText(await reading(hex(), '4a 4', '\tB\r\n4C'))).toBe('JKL');
  });

  test('says where the input goes wrong', async () => {
    expect(await faultsAtEachSize(hex, '41 4g')).toMatch(/^A\|BAD_DATA\|.*'g'\) at offset 4[^\n]*$/);
    expect(await faultsAtEachSize(hex, '414 ')).toMatch(/^A\|TRUNCATED\|.*odd number of digits$/);
  });
});

test('spacer checks its separators', async () => {
  const make = () => spacer(2, '--');
  expect(await faultsAtEachSize(make, 'ab--cd-+ef')).toMatch(/^abcd\|BAD_DATA\|.*offset 7.*"--" belongs$/);
  expect(await faultsAtEachSize(make, 'ab-')).toMatch(/^ab\|TRUNCATED\|.*inside a separator$/);
  expect(String(await decode(make(), 'ab--cd'))).toBe('abcd');
});

test('rot leaves the next line untouched after a pop', async () => {
  const channel = await reading(rot(13), 'uryyb\nplain\n');
  expect(await channel.readLine()).toBe('hello');
  await channel.pop();
  expect(await channel.readLine()).toBe('plain');
});

describe.each([
  ['bytes', (key) => key],
  ['a channel', (key) => scripted(key.subarray(0, 1), key.subarray(1))],
])('otp with its key in %s', (_, keyOf) => {
  test('does not read ahead past the key', async () => {
    const channel = await reading(otp({ read: keyOf(bytes('202020')) }), 'abcplain');
    expect(String(await channel.readExactly(3))).toBe('ABC');
    await expect(channel.read()).rejects.toMatchObject(failure('TRUNCATED', 'key is too short'));
    await channel.pop();
    expect(await readText(channel)).toBe('plain');
  });

  test('writes nothing that the key does not cover', async () => {
    const channel = await reading(otp({ write: keyOf(bytes('2020')) }));
    await channel.write('a');
    await expect(channel.write('bc')).rejects.toMatchObject(failure('TRUNCATED', 'offset 1'));
    await channel.close().catch(() => {});
    expect(String(channel.base.written())).toBe('A');
  });

  test.each([
    ['met the end of input', 'KLMNOP'],
    ['run out of key', 'KLM'],
  ])('a pop returns the key of the read-ahead after a read has %s', async (_, key) => {
    const layer = otp({ read: keyOf(Buffer.from(key)) });
    const channel = await reading(layer, 'abcd');
    await expect(channel.readExactly(9)).rejects.toMatchObject(failure('TRUNCATED'));
    await channel.readExactly(1);
    await channel.pop();
    expect(await readText(channel)).toBe('bcd');
    expect(String(await (await reading(layer, '\0\0')).readExactly(2))).toBe('LM');
  });

  test('spends no key on read-ahead that a pop gives back', async () => {
    const layer = otp({ read: keyOf(bytes('2020 0102 0000')) });
    const channel = await reading(layer, 'ab-ca');
    expect(String(await channel.readExactly(2))).toBe('AB');
    await channel.pop();
    expect(String(await channel.readExactly(1))).toBe('-');
    await channel.push(layer);
    expect(await readText(channel)).toBe('bc');
  });
});

describe('newlines', () => {
  test("with 'any', a CR ends a line at once, and an LF that follows is dropped", async () => {
    const [near, far] = openPair();
    await far.push(newlines({ read: 'any' }));
    for (const [sent, line] of [
      ['PING\r', 'PING'],
      ['\nPONG\r', 'PONG'],
      ['\n\n', ''],
    ]) {
      await near.write(sent);
      expect(await far.readLine()).toBe(line);
    }
    await near.close();
    expect(await far.readLine()).toBeNull();
  });

  test.each([
    ['lf', 'a\r\nb\rc\n\r\r\n\r'],
    ['crlf', 'a\nb\rc\n\r\n\r'],
    ['cr', 'a\n\nb\nc\n\n\n\n\n'],
    ['any', 'a\nb\nc\n\n\n\n'],
  ])('reads %s', async (read, expected) => {
    for (const size of [1, 2, 100]) {
      expect(String(await decode(newlines({ read }), 'a\r\nb\rc\n\r\r\n\r', size))).toBe(expected);
    }
  });

  test.each([
    ['lf', 'a\nb\n'],
    ['crlf', 'a\r\nb\r\n'],
    ['cr', 'a\rb\r'],
  ])('writes %s', async (write, expected) => {
    expect(String(await encode(newlines({ write }), 'a\nb\n'))).toBe(expected);
  });
});
