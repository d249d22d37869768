// What takes a layer also takes a composed one.
import { gunzipSync, gzipSync } from 'node:zlib';
import {
  base64,
  chunked,
  compose,
  gzip,
  hex,
  inverse,
  jsonLines,
  lengthPrefixed,
  lines,
  mapMessages,
  openPair,
  payloads,
  perDirection,
  rot,
  until,
} from 'chanstack';
import { checkLayer } from 'chanstack/testing';
import { expect, test } from 'vitest';
import { readText, scripted } from '../support/channels.js';
import { decode, encode, noise, reading } from './helpers.js';

const damage = Number(process.env.CHANSTACK_FUZZ_RUNS ?? 8);
const samples = ['', 'some text', noise(300)];
const armoured = () => compose([base64(), gzip()]);
const body = () => compose([chunked(), gzip({ members: 'one' })]);

test.each([
  ['transforms', armoured, { samples, damage }],
  ['transforms that end by themselves', body, { samples, selfEnding: true, damage }],
  ['a delimiter under base64', () => compose([until(';'), base64()]), { samples, selfEnding: true, damage }],
  ['one-to-one transforms', () => compose([rot(1), rot(2)]), { samples, damage }],
  ['a framing on top', () => compose([body(), jsonLines()]), { samples: [1, { a: 'é' }], damage }],
])('checkLayer passes %s', (_, make, options) => checkLayer(make, options));

test('checkLayer catches a bad part', async () => {
  const make = () => compose([hex(), { read: rot(1).read, write: rot(2).write }]);
  await expect(checkLayer(make)).rejects.toThrow('round trip');
  const addsAByte = { ...rot(1), drain: (reason) => (reason === 'pop' ? '!' : null) };
  await expect(checkLayer(() => compose([rot(1), addsAByte]))).rejects.toThrow(/exact pop.*halfway/);
});

test('inverse runs the parts backwards, as one layer', async () => {
  const channel = await reading(inverse(armoured()), 'some text');
  expect(channel.layers).toEqual(['inverse(base64+gzip)']);
  const text = await readText(channel);
  expect(String(gunzipSync(Buffer.from(text, 'base64')))).toBe('some text');
  expect(String(await encode(inverse(armoured()), text, 3))).toBe('some text');
});

test('perDirection uses each stack for its own direction', async () => {
  const layer = perDirection({ read: armoured(), write: compose([hex(), rot(1)]) });
  const channel = await reading(layer, gzipSync('in').toString('base64'));
  expect(channel.layers).toEqual(['perDirection(base64+gzip, hex+rot)']);
  await channel.write('ab');
  expect(await readText(channel)).toBe('in');
  await channel.pop();
  await channel.flush();
  expect([channel.layers, String(channel.base.written())]).toEqual([[], '6263']);
});

test('two peers can pop perDirection at once, with stacks of different heights', async () => {
  const [near, far] = openPair();
  await near.push(perDirection({ read: gzip({ members: 'one' }), write: body() }));
  await far.push(perDirection({ read: body(), write: gzip() }));
  const talk = async (channel) => {
    await channel.write('hello');
    await channel.flush();
    const text = String(await channel.readExactly(5));
    await channel.pop();
    await channel.write('plain');
    await channel.end();
    return text + (await readText(channel));
  };
  expect(await Promise.all([near, far].map(talk))).toEqual(['helloplain', 'helloplain']);
});

test('payloads takes the framing on top', async () => {
  const make = () => payloads(compose([hex(), lengthPrefixed({ bytes: 1 })]));
  expect(make().name).toBe('payloads(hex+lengthPrefixed)');
  expect(String(await encode(make(), 'abc', 2))).toBe('0261620163');
  expect(String(await decode(make(), '0261620163', 1))).toBe('abc');
});

test('mapMessages converts for the framing on top', async () => {
  const channel = scripted('31320a');
  const numbers = await channel.push(mapMessages(compose([hex(), lines()]), { read: Number, write: String }));
  await numbers.send(3);
  expect([channel.layers, await numbers.receive()]).toEqual([['hex+lines'], 12]);
  expect(String(channel.base.written())).toBe('330a');
});

test('a composed layer of the wrong kind is refused', () => {
  expect(() => inverse(compose([hex(), lines()]))).toThrow('framing');
  expect(() => perDirection({ read: compose([lines()]) })).toThrow('framing');
  expect(() => payloads(compose([hex()]))).toThrow('needs a framing');
});
