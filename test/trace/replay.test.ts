import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { connect, createChannel, listen } from 'chanstack';
import { toSocket } from 'chanstack/streams';
import { openReplay, record } from 'chanstack/trace';
import { describe, expect, test } from 'vitest';
import { resp } from '../../build/examples/resp.js';
import { stateOf } from '../channel/support.js';
import { cut, readText, scripted } from '../support/channels.js';
import { root, scratchFolder } from '../support/files.js';
import { testWith } from '../support/peers.js';
import { startRedis } from '../support/servers.js';
import { failure, noise, readToFault } from '../transforms/helpers.js';

const newPath = () => join(scratchFolder(), 'recording.pcapng');
/** `askRedis`, recorded from a real Redis in version 1 of the format. Every later release must replay it. */
const SAMPLE = join(root, 'test/vectors/redis-v1.pcapng');
const REPLIES = ['OK', 'Grüße', 1, ['Grüße', null]];

async function askRedis(channel, key = 'greeting') {
  const redis = await channel.push(resp());
  const replies = [];
  for (const words of [
    ['SET', 'greeting', 'Grüße'],
    ['GET', key],
    ['INCR', 'count'],
    ['MGET', 'greeting', 'none'],
  ]) {
    await redis.write(words);
    replies.push((await redis.receive()).value);
  }
  await channel.close();
  return replies;
}

/** Records a conversation in which each question is answered, and then the peer ends. */
async function recorded(...pairs) {
  const path = newPath();
  const channel = scripted(...pairs.map(([, answer]) => answer));
  await channel.push(record(path));
  for (const [question, answer] of pairs) {
    await channel.write(question);
    await channel.readExactly(answer.length);
  }
  await channel.read();
  await channel.close();
  return path;
}

const twoRounds = () => recorded(['one?', 'ONE'], ['two?', 'TWO']);

function fileOf(bytes, path = newPath()) {
  writeFileSync(path, bytes);
  return path;
}

testWith('redis-server')('a conversation with Redis is replayed when Redis has gone', async () => {
  const { path: socket, stop } = await startRedis();
  const path = newPath();
  const channel = await connect({ path: socket });
  await channel.push(record(path));
  expect(await askRedis(channel)).toEqual(REPLIES);
  await stop();
  expect(await askRedis(await openReplay(path))).toEqual(REPLIES);
});

test('a kept recording is replayed', async () => {
  expect(await askRedis(await openReplay(SAMPLE))).toEqual(REPLIES);
});

test('a changed request fails with the offset and both texts', async () => {
  const replay = await openReplay(SAMPLE);
  await expect(askRedis(replay, 'greetinx')).rejects.toMatchObject({
    code: 'BAD_DATA',
    offset: 64,
    message: expect.stringMatching(/offset 64: expected ".*greeting\\r\\n", but got ".*greetinx\\r\\n"/),
  });
  await expect(replay.close()).rejects.toMatchObject({ offset: 64 });
});

test('input waits for all of the output before it', async () => {
  await using replay = await openReplay(await twoRounds());
  await replay.write('one?');
  expect(String(await replay.read())).toBe('ONE');
  const second = replay.read();
  for (const byte of 'two?') {
    await replay.flush();
    expect(await stateOf(second)).toBe('pending');
    await replay.write(byte);
  }
  expect(String(await second)).toBe('TWO');
  expect([await replay.read(), await replay.read()]).toEqual([null, null]);
});

test.each([777, 10_000_000])('output may come early, in writes of %i bytes', async (size) => {
  const big = noise(300_000);
  await using replay = await openReplay(await recorded([big, big], [big, big]));
  const twice = Buffer.concat([big, big]);
  for (const chunk of cut(twice, size)) await replay.write(chunk);
  await replay.end();
  expect((await replay.readAll()).equals(twice)).toBe(true);
});

test('too much output is BAD_DATA', async () => {
  const replay = await openReplay(await twoRounds());
  await replay.write(Buffer.from('one?two?\x9b', 'latin1'));
  await expect(replay.close()).rejects.toMatchObject(
    failure('BAD_DATA', 'expected nothing more, but got "one?two?\\u009b"'),
  );
});

test.each(['close', 'end'])('too little output is TRUNCATED at the %s', async (call) => {
  const replay = await openReplay(await twoRounds());
  await replay.write('one?t');
  await expect(replay[call]()).rejects.toMatchObject({ ...failure('TRUNCATED', '"wo?"'), offset: 5 });
  await replay.abort();
});

test('input that came after an end is replayed after that end', async () => {
  const path = newPath();
  const input = [Buffer.from('first'), null, Buffer.from('later')];
  const growing = createChannel({ read: () => input.shift() ?? null });
  await growing.push(record(path));
  expect([await readText(growing), await readText(growing)]).toEqual(['first', 'later']);
  await growing.close();
  await using replay = await openReplay(path);
  expect([await readText(replay), await readText(replay)]).toEqual(['first', 'later']);
});

describe('a bad file', () => {
  /** All the input, and the first error of the whole replay. */
  async function play(path) {
    const replay = await openReplay(path);
    const writing = replay.write('one?two?').catch(() => {});
    const { data, error } = await readToFault(replay);
    const atClose = await writing.then(() => replay.close()).catch((error) => error);
    return { text: String(data), error: error ?? atClose };
  }
  const outcomeOf = (path) => play(path).catch((error) => ({ text: '', error }));
  /** The start, and the part after the room for secrets. */
  const placesIn = (bytes, step) =>
    [...bytes.keys()].filter((at) => (at < 90 || at > 4160) && at % step === 0);

  test('that is cut is TRUNCATED after its good part', async () => {
    const whole = readFileSync(await twoRounds());
    const path = newPath();
    const texts = new Set();
    for (const length of placesIn(whole, 11)) {
      const { text, error } = await outcomeOf(fileOf(whole.subarray(0, length), path));
      expect(error).toMatchObject(failure('TRUNCATED', 'recording'));
      texts.add(text);
    }
    expect([...texts]).toEqual(['', 'ONE', 'ONETWO']);
  });

  test('that has a flipped bit never gives other data', async () => {
    const whole = readFileSync(await twoRounds());
    const path = newPath();
    for (const at of placesIn(whole, process.env.CHANSTACK_FUZZ_RUNS ? 1 : 5)) {
      const damaged = Buffer.from(whole);
      damaged[at] ^= 1 << (at % 7);
      const { text, error } = await outcomeOf(fileOf(damaged, path));
      expect(error ? ['', 'ONE', 'ONETWO'] : ['ONETWO']).toContain(text);
      if (error) expect(error.message).toMatch(/recording is (damaged|cut)|not a recording|can be replayed/);
    }
  });

  test('that lacks a packet is BAD_DATA', async () => {
    const whole = readFileSync(await twoRounds());
    const start = whole.indexOf('ONE') - 68;
    const without = Buffer.concat([
      whole.subarray(0, start),
      whole.subarray(start + whole.readUInt32LE(start + 4)),
    ]);
    expect(await play(fileOf(without))).toMatchObject({ text: '', error: failure('BAD_DATA', 'missing') });
  });

  test('that is something else is refused by name', async () => {
    const rewritten = (from, to) => Buffer.from(readFileSync(SAMPLE, 'latin1').replace(from, to), 'latin1');
    for (const [bytes, code, text] of [
      ['some text', 'BAD_DATA', 'not a recording'],
      [Buffer.from('d4c3b2a102000400', 'hex'), 'UNSUPPORTED', 'a pcap file'],
      [
        rewritten('chanstack recording 1', 'Dumpcap (Wireshark) 4'),
        'UNSUPPORTED',
        'by "Dumpcap (Wireshark) 4"',
      ],
      [rewritten('recording 1', 'recording 2'), 'UNSUPPORTED', 'recording 2'],
    ])
      await expect(openReplay(fileOf(bytes))).rejects.toMatchObject(failure(code, text));
  });
});

test('a replay has the addresses that the recorded base had, and no made-up ones', async () => {
  const addressesOf = (socket) =>
    ['Address', 'Family', 'Port'].flatMap((name) => [socket[`local${name}`], socket[`remote${name}`]]);
  await using listener = await listen({ port: 0 }, (channel) => channel.readAll());
  const withBase = (base) => createChannel({ read: () => null, write() {}, ...base });
  const sixes = {
    localAddress: '::1',
    remoteAddress: '2001:db8::a:0',
    localFamily: 'IPv6',
    remoteFamily: 'IPv6',
  };
  const accepted = withBase({ ...sixes, localPort: 1, remotePort: 65535, server: {} });
  for (const live of [await connect(listener.address), accepted, withBase({})]) {
    const path = newPath();
    const expected = addressesOf(live.base);
    await live.push(record(path));
    await live.close();
    const socket = toSocket(await openReplay(path));
    expect(addressesOf(socket.destroy())).toEqual(expected);
  }
});
