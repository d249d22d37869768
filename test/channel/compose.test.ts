import { gunzipSync, gzipSync } from 'node:zlib';
import {
  base64,
  chunked,
  compose,
  counter,
  gzip,
  identity,
  limit,
  lines,
  openMemory,
  openPair,
  rot,
} from 'chanstack';
import { expect, test } from 'vitest';
import { collect, cut, readText, scripted } from '../support/channels.js';
import { failure, logging, manual } from './support.js';

const chunkedBody = (data) =>
  Buffer.concat([Buffer.from(`${data.length.toString(16)}\r\n`), data, Buffer.from('\r\n0\r\n\r\n')]);

test('a composed layer has one name, one push and one pop', async () => {
  const channel = openMemory();
  const layer = compose([compose([counter(), rot(13)]), gzip()]);
  expect(await channel.push(layer)).toBe(layer);
  await channel.push(compose([identity(), lines()], { name: 'text' }));
  expect(channel.layers).toEqual(['counter+rot+gzip', 'text']);
  await channel.pop();
  expect(channel.layers).toEqual(['counter+rot+gzip']);
  await channel.pop();
  expect(channel.layers).toEqual([]);
});

test('the same composed layer twice in a row is two layers', async () => {
  const channel = openMemory();
  const layer = compose([rot(1), rot(2)]);
  await channel.push(layer);
  await channel.push(layer);
  await channel.pop();
  expect(channel.layers).toEqual(['rot+rot']);
});

test('its parts get the calls that they get when pushed one by one', async () => {
  async function logOf(isComposed) {
    const log = [];
    const channel = scripted('in');
    const parts = ['a', 'b', 'c'].map((name) => logging(log, name));
    for (const layer of isComposed ? [compose(parts)] : parts) await channel.push(layer);
    await channel.write('out');
    await channel.flush();
    await channel.read();
    while (channel.layers.length > 0) await channel.pop();
    return log;
  }
  expect(await logOf(true)).toEqual(await logOf(false));
});

test.each([1, 7, 1000])('its pop takes the ends of the outer parts, in chunks of %i', async (size) => {
  const zipped = gzipSync('one\ntwo\n');
  const wrapped = `${zipped.toString('base64')}\r\n`;
  for (const [input, parts] of [
    [chunkedBody(zipped), [chunked(), gzip()]],
    [chunkedBody(zipped), [chunked(), counter(), gzip()]],
    [Buffer.from(wrapped), [limit(wrapped.length), base64(), gzip()]],
  ]) {
    const channel = scripted(...cut(Buffer.concat([input, Buffer.from('NEXT')]), size));
    expect(await collect(await channel.push(compose([...parts, lines()])))).toEqual(['one', 'two']);
    await channel.pop();
    expect(await readText(channel)).toBe('NEXT');
  }
});

test('a layer that has no end of its own is not waited for', async () => {
  const channel = manual();
  channel.base.feed(gzipSync('x'));
  await channel.push(compose([counter(), { read: (data) => data }, gzip()]));
  expect(`${await channel.readExactly(1)}`).toBe('x');
  await channel.pop();
});

test('an outer end that is cut off fails the pop', async () => {
  const channel = scripted(chunkedBody(gzipSync('x')).subarray(0, -3));
  await channel.push(compose([chunked(), gzip()]));
  await channel.readExactly(1);
  expect(await failure(channel.pop())).toMatchObject({ code: 'TRUNCATED', layer: 'chunked' });
  expect(channel.layers).toEqual([]);
});

test('its pop writes each trailer, and it can talk both ways', async () => {
  const [near, far] = openPair();
  const messages = await near.push(compose([base64(), gzip(), lines()]));
  await messages.write('hello');
  await near.pop();
  await near.close();
  expect(gunzipSync(Buffer.from(await readText(far), 'base64')).toString()).toBe('hello\n');
});

test('a push that fails half-way is undone, and writes nothing', async () => {
  const log = [];
  const channel = scripted('abc');
  const refusing = { initialize: () => Promise.reject(new Error('no')) };
  await expect(
    channel.push(compose([logging(log, 'a', { flush: () => 'trailer' }), refusing])),
  ).rejects.toThrow('no');
  expect(log).toEqual(['a.initialize', 'a.finalize']);
  expect(await readText(channel)).toBe('abc');
  await channel.close();
  expect(channel.base.written().length).toBe(0);
});

test('a push that fails after an earlier part has talked closes the channel', async () => {
  const channel = manual();
  const greeting = { ...identity(), initialize: (_, layer) => layer.send('hello') };
  await failure(channel.push(compose([greeting, { initialize: () => Promise.reject(new Error('no')) }])));
  expect(await failure(channel.write('secret'))).toMatchObject({ code: 'CLOSED' });
});

test('if any part fails to pop, a confidential one lets nothing out', async () => {
  const channel = manual();
  await channel.push(
    compose([
      { ...identity(), confidential: true },
      { ...identity(), flush: () => null.fail },
    ]),
  );
  await failure(channel.pop());
  expect([channel.layers, channel.writable]).toEqual([[], false]);
  expect(await failure(channel.write('secret'))).toMatchObject({ code: 'CLOSED' });
});

test('wrong uses are refused', async () => {
  expect(() => compose([lines(), gzip()])).toThrow(/lines is a framing, so it must come last/);
  expect(() => compose(gzip())).toThrow(TypeError);
  const channel = openMemory('abc');
  await expect(channel.push(gzip(), lines())).rejects.toThrow(/compose/);
  await channel.push(compose([]));
  expect(await readText(channel)).toBe('abc');
});
