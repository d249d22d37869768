import { gzipSync } from 'node:zlib';
import {
  chunked,
  createChannel,
  gzip,
  idleTimeout,
  jsonLines,
  lengthPrefixed,
  limit,
  lines,
  netstring,
  openPair,
  payloads,
} from 'chanstack';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { failure as failureOf, gate, manual, stateOf, turn } from '../channel/support.js';
import { collect, cut, readText, scripted } from '../support/channels.js';
import { failure, join, noise, reading, readToFault } from './helpers.js';

describe('chunked', () => {
  test.each([1, 3, 1000])(
    'leaves the next response after an extension and trailers, in chunks of %i',
    async (size) => {
      const body =
        '4;a=b ; c="d\\";"\r\nWiki\r\n00A\r\npedia in\r\n\r\n0;last\r\nSum: 1 \r\nsum:2\r\nEmpty:\r\n\r\n';
      const channel = scripted(...cut(`${body}HTTP/1.1 200 OK\r\n`, size));
      const { trailers } = await channel.push(chunked());
      expect(await readText(channel)).toBe('Wikipedia in\r\n');
      expect(Object.fromEntries(trailers)).toEqual({ sum: '1, 2', empty: '' });
      await channel.pop();
      expect(await channel.readLine()).toBe('HTTP/1.1 200 OK');
      await channel.close();
      expect(channel.base.written()).toHaveLength(0);
    },
  );

  test.each([
    [[''], undefined, '0\r\n\r\n'],
    [['0123456789é', '', 'a'], () => ({ Sum: 'x' }), 'c\r\n0123456789é\r\n1\r\na\r\n0\r\nSum: x\r\n\r\n'],
  ])('writes %j as one chunk each, and the end at its pop', async (writes, trailers, wire) => {
    const channel = scripted();
    await channel.push(chunked({ trailers }));
    for (const data of writes) await channel.write(data);
    await channel.pop();
    await channel.flush();
    expect(String(channel.base.written())).toBe(wire);
  });

  test.each([{ a: 'b\r\nc: d' }, { 'a: b': 'c' }, { a: '€' }])(
    'refuses to write the trailers %j',
    async (fields) => {
      const channel = scripted();
      await channel.push(chunked({ trailers: () => fields }));
      await channel.write('');
      await expect(channel.pop()).rejects.toMatchObject(failure('BAD_DATA', 'cannot be a trailer'));
    },
  );

  test.each([
    ...['z', '-', ' ', '\r'].map((text) => [text, 'BAD_DATA', 0]),
    ...['0x1\r\n', '1 1\r\n', '1;\r\n', '1;a="\r\n', '1;a=\0\r\n'].map((text) => [text, 'BAD_DATA', 0]),
    ['1\n', 'BAD_DATA', 1],
    ['1\ra', 'BAD_DATA', 2],
    ['20000000000000\r\n', 'TOO_LARGE', 0],
    [`1;${'a'.repeat(17_000)}`, 'TOO_LARGE', 0],
  ])(
    'the size line %# fails with no wait, says where, and is there after the pop',
    async (bad, code, offset) => {
      const channel = manual();
      channel.base.feed(`1\r\na\r\n${bad}`);
      await channel.push(chunked());
      const { data, error } = await readToFault(channel);
      expect([String(data), error.code, error.offset]).toEqual(['a', code, 6 + offset]);
      await channel.pop();
      expect(String(await channel.readExactly(bad.length))).toBe(bad);
    },
  );

  test.each([
    ['1\r\nab', 'BAD_DATA'],
    ['0\r\n folded\r\n', 'BAD_DATA'],
    [`0\r\n${'a: b\r\n'.repeat(3000)}`, 'TOO_LARGE'],
    ...Array.from({ length: 11 }, (_, length) => ['1\r\na\r\n0\r\n\r\n'.slice(0, length), 'TRUNCATED']),
  ])('the body %# is refused', async (wire, code) => {
    const channel = scripted(wire);
    await channel.push(chunked());
    await expect(channel.readAll()).rejects.toMatchObject({ code, layer: 'chunked' });
  });

  test.each([
    ['\r\n0\r\nSum: 1\r\n\r\nnext', undefined, 'next'],
    ['\r\n0\r\nSu', 'TRUNCATED', 'Su'],
    ['\r\n0x\r\nnext', 'TRUNCATED', '0x\r\nnext'],
    ['\r\n1\r\nc', 'TRUNCATED', 'c'],
  ])('a pop after the payload and before %j does not depend on the chunking', async (end, code, rest) => {
    for (let size = 1; size <= 5 + end.length; size++) {
      const channel = scripted(...cut(`2\r\nab${end}`, size));
      await channel.push(chunked());
      await channel.readExactly(2);
      const error = await channel.pop().catch((error) => error);
      expect([size, error?.code, await readText(channel)]).toEqual([size, code, rest]);
    }
  });

  test('two sides that pop at once send their last chunk before they wait', async () => {
    const talk = async (channel) => {
      await channel.push(chunked());
      await channel.write('ab');
      await channel.readExactly(2);
      await channel.pop();
      await channel.write('next');
      await channel.end();
      return readText(channel);
    };
    expect(await Promise.all(openPair().map(talk))).toEqual(['next', 'next']);
  });

  test('hands on a large chunk as it comes, and objects to a pop in the middle', async () => {
    const channel = manual();
    channel.base.feed('ffffffffff\r\nab');
    await channel.push(chunked());
    expect(String(await channel.read())).toBe('ab');
    await expect(channel.pop()).rejects.toMatchObject(failure('TRUNCATED', 'popped'));
  });
});

describe('payloads', () => {
  const frames = (data, size) => cut(data, size).map((piece) => join([piece.length], piece));

  test.each([1, 7, 1e6])(
    'carries lines in gzip in frames, and leaves the next frame, in chunks of %i',
    async (size) => {
      const wire = join(...frames(gzipSync('one\ntwo\n'), 5), '\x04next');
      const channel = scripted(...cut(wire, size));
      await channel.push(payloads(lengthPrefixed({ bytes: 1 })));
      await channel.push(gzip({ members: 'one' }));
      expect(await collect(await channel.push(lines()))).toEqual(['one', 'two']);
      while (channel.layers.length > 0) await channel.pop();
      expect(await readText(channel)).toBe('\x04next');
    },
  );

  test('makes one message of each write', async () => {
    const channel = scripted();
    await channel.push(payloads(netstring()));
    await Promise.all([channel.write('ab'), channel.write('c'), channel.flush()]);
    expect(String(channel.base.written())).toBe('2:ab,1:c,');
  });

  test.each([10, 3_000_000])('gives back a message that is cut short after %i bytes', async (length) => {
    const part = join('4000000:', noise(length));
    for (const ending of [[], [null]]) {
      const channel = manual();
      channel.base.feed('1:a,', part, ...ending);
      await channel.push(payloads(netstring()));
      expect(String(await channel.read())).toBe('a');
      const controller = new AbortController();
      const reading = failureOf(channel.read({ signal: controller.signal }));
      while (channel.base.reads < 3) await turn();
      if (ending.length === 0) controller.abort();
      expect(await reading).toMatchObject(
        ending.length > 0 ? { code: 'TRUNCATED', offset: 4 } : { name: 'AbortError' },
      );
      await channel.pop();
      expect((await channel.readExactly(part.length)).equals(part)).toBe(true);
    }
  });

  test('refuses a framing whose messages are not bytes', async () => {
    const channel = scripted('{}\n');
    await channel.push(payloads(jsonLines()));
    await expect(channel.read()).rejects.toMatchObject(failure('HANDLER', 'not bytes'));
    expect(() => payloads(gzip())).toThrow(TypeError);
  });
});

describe('idleTimeout', () => {
  async function watched(channel = manual()) {
    vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout'] });
    onTestFinished(() => void vi.useRealTimers());
    await channel.push(idleTimeout(1000));
    return channel;
  }
  async function pass(ms) {
    await turn();
    vi.advanceTimersByTime(ms);
    await turn();
  }

  test('counts only the wait for each byte, and loses nothing', async () => {
    const channel = await watched();
    await pass(5000);
    const line = channel.readLine();
    for (const byte of 'abc') {
      await pass(999);
      channel.base.feed(byte);
    }
    expect(await stateOf(line)).toBe('pending');
    await pass(1000);
    await expect(line).rejects.toMatchObject({ code: 'TIMEOUT', layer: 'idleTimeout' });
    expect(vi.getTimerCount()).toBe(0);
    const again = channel.readLine();
    await pass(999);
    channel.base.feed('\n');
    expect(await again).toBe('abc');
  });

  test.each([
    ['input', (channel) => channel.base.feed('a')],
    ['the end', (channel) => channel.base.feed(null)],
    ['an abort', (_, controller) => controller.abort()],
    ['an unread', (channel) => channel.unread('a')],
    ['a pop', (channel) => channel.pop()],
    ['a close', (channel) => channel.close()],
  ])('leaves no timer after %s', async (_, act) => {
    const channel = await watched();
    const controller = new AbortController();
    const reading = channel.read({ signal: controller.signal }).catch(String);
    await turn();
    expect(vi.getTimerCount()).toBe(1);
    await act(channel, controller);
    await stateOf(reading);
    expect(vi.getTimerCount()).toBe(0);
  });

  test('leaves no timer after a failure of the base, or an end that is read twice', async () => {
    const failing = await watched(createChannel({ read: () => Promise.reject(new Error('reset')) }));
    await expect(failing.read()).rejects.toThrow('reset');
    const ended = scripted();
    await ended.push(limit(0));
    await ended.push(idleTimeout(1000));
    expect([await ended.read(), await ended.read(), vi.getTimerCount()]).toEqual([null, null, 0]);
  });

  test('spares a read that is only busy, and catches it when it then waits for the peer', async () => {
    const channel = manual();
    const work = gate();
    channel.base.feed('a');
    await channel.push({ read: () => work.opened.then(() => null) });
    const reading = (await watched(channel)).read();
    await pass(1000);
    expect(await stateOf(reading)).toBe('pending');
    work.open();
    await pass(1000);
    await expect(reading).rejects.toMatchObject({ code: 'TIMEOUT' });
  });
});

test.each([1, 100])(
  'payloads stops at an empty message that ends the input, in chunks of %i',
  async (size) => {
    const frames = lengthPrefixed({ bytes: 1 });
    let handle;
    const ending = {
      ...frames,
      initialize(_, layer) {
        handle = layer;
      },
      read(input) {
        const payload = frames.read(input);
        if (payload?.length === 0) handle.endInput();
        return payload;
      },
    };
    const channel = await reading(payloads(ending), ...cut('\x02ab\0\x01c', size));
    expect(await readText(channel)).toBe('ab');
    await channel.pop();
    expect(await readText(channel)).toBe('\x01c');
  },
);

test('chunked writes an empty body on a two-way channel on request', async () => {
  const channel = await reading(chunked({ writeEmpty: true }));
  await channel.pop();
  await channel.flush();
  expect(String(channel.base.written())).toBe('0\r\n\r\n');
});

test.each([1, 100])('a pop in the middle of a chunked body rejects, in chunks of %i', async (size) => {
  for (const end of ['\r\n0\r\n\r\n', 'damage']) {
    const channel = await reading(chunked(), ...cut(`3\r\none${end}next`, size));
    await channel.readExactly(1);
    await expect(channel.pop()).rejects.toMatchObject(failure('TRUNCATED', 'popped before the end'));
    expect(await readText(channel)).toMatch(/^ne.*next$/s);
  }
});
