import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { PassThrough, Readable, Transform, Writable } from 'node:stream';
import { buffer, text } from 'node:stream/consumers';
import { pipeline } from 'node:stream/promises';
import { createGunzip, createGzip, createInflate, deflateSync, gunzipSync, gzipSync } from 'node:zlib';
import { base64, compose, createChannel, gzip, hex, inverse, openPair } from 'chanstack';
import {
  fromTransformStreams,
  openStreams,
  openWebStreams,
  toDuplex,
  toTransformStream,
  toWebStreams,
} from 'chanstack/streams';
import { checkLayer } from 'chanstack/testing';
import { transform as through2 } from 'through2';
import { describe, expect, test } from 'vitest';
import { failure, manual, stateOf, turn } from '../channel/support.js';
import { cut, readText, scripted } from '../support/channels.js';

const shout = () => through2((chunk, _, done) => done(null, chunk.toString().toUpperCase()));

function endless() {
  const base = { served: 0, read: () => Buffer.alloc(10_000, ++base.served) };
  return createChannel(base);
}

describe('fromTransformStreams', () => {
  test('runs a through2 stream in each direction, and its flush at the pop', async () => {
    const signed = () =>
      through2(
        (chunk, _, done) => done(null, chunk),
        (done) => done(null, '.'),
      );
    const channel = scripted('in', 'raw');
    await channel.push(fromTransformStreams({ read: shout, write: signed }));
    expect(String(await channel.read())).toBe('IN');
    await channel.write('out');
    await channel.pop();
    await channel.flush();
    expect([await readText(channel), String(channel.base.written())]).toEqual(['raw', 'out.']);
  });

  test("Node's zlib streams pass the kit", async () => {
    const make = () => fromTransformStreams({ read: createGunzip, write: createGzip });
    await expect(checkLayer(make, { samples: ['abc', randomBytes(40)] })).resolves.toBeUndefined();
  });

  test('a stream that ends early gives back what it did not use', async () => {
    const channel = scripted(Buffer.concat([deflateSync('abc'), Buffer.from('rest')]));
    await channel.push(fromTransformStreams({ read: createInflate }));
    expect(await readText(channel)).toBe('abc');
    await channel.pop();
    expect(await readText(channel)).toBe('rest');
  });

  test('takes a Web transform stream', async () => {
    const channel = scripted(...cut(gzipSync('abc'), 5));
    await channel.push(fromTransformStreams({ read: () => new DecompressionStream('gzip') }));
    expect(await readText(channel)).toBe('abc');
  });

  test.each([
    ['calls back twice', (chunk, _, done) => [done(null, chunk), done(null, chunk)]],
    ['reports an error', (_chunk, _, done) => done(new Error('no'))],
  ])('a function that %s gives one error that names the layer', async (_, run) => {
    const channel = scripted('abc');
    await channel.push(fromTransformStreams({ name: 'mine', read: () => through2(run) }));
    await expect(channel.readAll()).rejects.toMatchObject({ code: 'HANDLER', layer: 'mine' });
    await channel.pop();
    expect(await readText(channel)).toBe('abc');
  });
});

test.each([3, 300_000])(
  'a stream as a layer gives the %i bytes that it pushed before it failed',
  async (size) => {
    const read = () =>
      new Transform({
        transform(_chunk, _, done) {
          for (let third = 0; third < 3; third++) this.push(Buffer.alloc(size / 3));
          done(new Error('no'));
        },
      });
    const channel = scripted('x');
    await channel.push(fromTransformStreams({ read }));
    expect((await channel.readExactly(size)).length).toBe(size);
    await expect(channel.read()).rejects.toMatchObject({ code: 'HANDLER' });
  },
);

describe('toTransformStream', () => {
  test('runs either direction in a pipeline', async () => {
    const data = randomBytes(300_000);
    const packed = await buffer(Readable.from(cut(data, 7000)).pipe(toTransformStream(gzip(), 'write')));
    expect(gunzipSync(packed).equals(data)).toBe(true);
    const unpacked = await buffer(Readable.from(cut(packed, 7000)).pipe(toTransformStream(gzip(), 'read')));
    expect(unpacked.equals(data)).toBe(true);
  });

  test('fails its pipeline with the ChannelError', async () => {
    const run = pipeline(
      Readable.from(['61 6x']),
      toTransformStream(hex(), 'read'),
      new PassThrough().resume(),
    );
    await expect(run).rejects.toMatchObject({ code: 'BAD_DATA', layer: 'hex' });
  });

  test.each([
    ['read', base64],
    ['write', () => inverse(base64())],
  ])('in the %s direction, delivers all the good data before a fault', async (direction, make) => {
    for (const good of ['abc', 'abc'.repeat(100_000)]) {
      const input = `${btoa(good)}!`;
      for (const size of [input.length, Math.ceil(input.length / 5)]) {
        const stream = Readable.from(cut(input, size)).pipe(toTransformStream(make(), direction));
        let received = '';
        const reading = async () => {
          for await (const chunk of stream) received += await turn().then(() => chunk);
        };
        await expect(reading()).rejects.toMatchObject({ code: 'BAD_DATA' });
        expect(received.length).toBe(good.length);
      }
    }
  });

  test('delivers the good data to a pipeline too, and adds no trailer after a fault', async () => {
    const received = [];
    const collector = () => new Writable({ write: (chunk, _, done) => done(void received.push(chunk)) });
    const run = (...streams) => failure(pipeline(...streams, collector()));
    expect(await run(Readable.from(['YWJj!']), toTransformStream(base64(), 'read'))).toMatchObject({
      code: 'BAD_DATA',
    });
    const failing = { write: (data) => (data.includes('!') ? JSON.parse('') : data), flush: () => 'trailer' };
    await run(Readable.from(['d', '!']), toTransformStream(failing, 'write'));
    expect(received.join('')).toBe('abcd');
  });

  test('expands no further than its reader has come', async () => {
    const stream = toTransformStream(gzip(), 'read');
    stream.end(gzipSync(Buffer.alloc(50_000_000)));
    await once(stream, 'readable');
    await stateOf(once(stream, 'end'));
    expect(stream.readableLength).toBeLessThan(1_000_000);
    stream.destroy();
  });
});

describe('openStreams', () => {
  test('reads, writes with backpressure, and ends', async () => {
    const [read, write] = [Readable.from(['YW', 'Jj']), new PassThrough()];
    const channel = openStreams({ read, write });
    await channel.push(base64());
    expect(await readText(channel)).toBe('abc');
    const written = channel.write(Buffer.alloc(600_000));
    expect(await stateOf(written)).toBe('pending');
    const [output] = await Promise.all([text(write), written, channel.close()]);
    expect(output).toBe('A'.repeat(800_000));
  });

  test('passes on the errors of both streams, after the good data', async () => {
    const error = new Error('broken');
    const read = new PassThrough();
    const channel = openStreams({ read, write: new Writable({ write: (_chunk, _, done) => done(error) }) });
    read.write('good');
    read.destroy(error);
    expect(String(await channel.read())).toBe('good');
    expect(await failure(channel.read())).toBe(error);
    await channel.write('x');
    expect(await failure(channel.flush())).toBe(error);
  });

  test('refuses a stream of objects, and what is no stream', async () => {
    await expect(openStreams({ read: Readable.from([{}]) }).read()).rejects.toThrow(/not bytes/);
    expect(() => openStreams({})).toThrow(TypeError);
  });
});

describe('toDuplex', () => {
  test('gives the unread bytes first, half-closes on end, and closes when both sides are done', async () => {
    const channel = manual();
    channel.base.feed('line\nrest');
    await channel.readLine();
    const duplex = toDuplex(channel).end('out');
    await once(duplex, 'finish');
    expect([channel.base.written(), channel.base.events]).toEqual(['out', ['end']]);
    channel.base.feed('!', null);
    expect(await text(duplex)).toBe('rest!');
    await expect.poll(() => channel.base.events).toEqual(['end', 'close']);
  });

  test('reads no further than its reader has come', async () => {
    const channel = endless();
    const duplex = toDuplex(channel);
    await once(duplex, 'readable');
    await stateOf(once(duplex, 'end'));
    expect(channel.base.served).toBeLessThan(10);
    duplex.destroy();
  });

  test('delivers good data before a fault', async () => {
    const channel = scripted('6162', '!');
    await channel.push(hex());
    let received = '';
    const reading = async () => {
      for await (const chunk of toDuplex(channel)) received += chunk;
    };
    await expect(reading()).rejects.toMatchObject({ code: 'BAD_DATA' });
    expect(received).toBe('ab');
  });
});

describe('Web Streams', () => {
  test('carry a channel both ways, with its end', async () => {
    const [near, far] = openPair();
    const wrapped = openWebStreams(toWebStreams(near));
    const data = randomBytes(500_000);
    const echoed = far.copyTo(far).then(() => far.close());
    const [echo] = await Promise.all([wrapped.readAll(), wrapped.write(data), wrapped.end(), echoed]);
    expect(echo.equals(data)).toBe(true);
    await wrapped.close();
    expect(near.readable).toBe(false);
  });

  test('read nothing ahead, and a cancel closes a channel that only reads', async () => {
    const channel = endless();
    const reader = toWebStreams(channel).readable.getReader();
    await reader.read();
    await reader.cancel();
    expect([channel.base.served, channel.readable]).toEqual([1, false]);
  });

  test('pass errors on in both directions', async () => {
    const error = new Error('broken');
    const channel = openWebStreams({
      readable: new ReadableStream({ pull: (controller) => controller.error(error) }),
      writable: new WritableStream({ write: () => Promise.reject(error) }),
    });
    await channel.write('x');
    expect(await failure(channel.flush())).toBe(error);
    expect(await failure(toWebStreams(channel).readable.getReader().read())).toBe(error);
  });
});

test('openWebStreams reads ArrayBuffers, and any view of one', async () => {
  const { buffer } = new TextEncoder().encode('abcdef');
  const readable = ReadableStream.from([buffer, new ArrayBuffer(0), new DataView(buffer, 1, 2)]);
  expect(String(await openWebStreams({ readable }).readAll())).toBe('abcdefbc');
});

test('an abort reaches both Web Streams, and never closes the writable one', async () => {
  const heard = [];
  const channel = openWebStreams({
    readable: new ReadableStream({ cancel: (reason) => void heard.push(reason) }),
    writable: new WritableStream({
      close: () => void heard.push('closed'),
      abort: (reason) => void heard.push(reason),
    }),
  });
  await channel.write('half');
  await channel.flush();
  await channel.abort('failed');
  await expect.poll(() => heard).toEqual(['failed', 'failed']);
});

test('a flush crosses toTransformStream, also when that is used as a layer', async () => {
  const [near, far] = openPair();
  await near.push(fromTransformStreams({ write: () => toTransformStream(gzip(), 'write') }));
  await far.push(gzip());
  for (const line of ['first', 'second'.repeat(50_000)]) {
    await Promise.all([near.write(line), near.write('\n'), near.flush()]);
    expect(await far.readLine()).toBe(line);
  }
  await near.close();
  expect(await far.read()).toBeNull();

  const ended = toTransformStream(gzip(), 'write').resume().end('last');
  await new Promise((resolve) => ended.flush(resolve));
});

test('toTransformStream takes a composed layer', async () => {
  const through = (data, direction) =>
    buffer(Readable.from(cut(data, 5)).pipe(toTransformStream(compose([base64(), gzip()]), direction)));
  const encoded = await through('some text', 'write');
  expect(String(gunzipSync(Buffer.from(String(encoded), 'base64')))).toBe('some text');
  expect(String(await through(encoded, 'read'))).toBe('some text');
});
