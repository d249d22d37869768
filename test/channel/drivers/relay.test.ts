import { setImmediate as turn } from 'node:timers/promises';
import { counter, gzip, openPair, relay } from 'chanstack';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { readText } from '../../support/channels.js';
import { failure } from '../support.js';
import { socketPair } from './support.js';

describe.each([
  ['TCP', socketPair],
  ['pairs', openPair],
])('over %s', (_, open) => {
  /** client - a ~ b - server */
  async function chain() {
    const [[a, client], [server, b]] = [await open(), await open()];
    onTestFinished(() => Promise.all([client.abort(), server.abort()]));
    return { client, a, b, server };
  }

  test('an end crosses as a half-close, and both channels are closed after the second', async () => {
    const { client, a, b, server } = await chain();
    const relayed = relay(a, b);
    const large = Buffer.alloc(3_000_000, 'x');
    const [asked] = await Promise.all([server.readAll(), client.write(large), client.end()]);
    expect(asked.equals(large)).toBe(true);
    await server.write('answer');
    await server.end();
    expect(await readText(client)).toBe('answer');
    expect(await relayed).toEqual({ aToB: large.length, bToA: 6 });
    expect([a.readable, b.writable]).toEqual([false, false]);
  });

  test('a conversation works through a compressor', async () => {
    const { client, a, b, server } = await chain();
    await Promise.all([b.push(gzip()), server.push(gzip())]);
    const relayed = relay(a, b);
    for (const word of ['one', 'two', 'three']) {
      await client.write(`${word}\n`);
      await server.write(`${await server.readLine()}!\n`);
      await server.flush();
      expect(await client.readLine()).toBe(`${word}!`);
    }
    await Promise.all([client.end(), server.end(), relayed]);
  });

  test('a reset crosses behind the data before it, and no trailer does', async () => {
    const { client, a, b, server } = await chain();
    await Promise.all([a.push(gzip()), client.push(gzip())]);
    await server.write('554 no\n');
    await server.flush();
    await server.abort();
    const relayed = failure(relay(a, b));
    expect(await client.readLine()).toBe('554 no');
    expect([(await failure(client.read())).code, (await relayed).code]).toEqual(['ECONNRESET', 'ECONNRESET']);
  });

  test('bad data aborts both sides', async () => {
    const { client, a, b, server } = await chain();
    await a.push(gzip());
    await client.write('this is no gzip');
    expect((await failure(relay(a, b))).code).toBe('BAD_DATA');
    for (const end of [client, server]) expect((await failure(end.read())).code).toBe('ECONNRESET');
  });

  test.each(['before', 'during'])('a signal aborts both sides, %s the relay', async (when) => {
    const { client, a, b, server } = await chain();
    const stop = new AbortController();
    if (when === 'before') stop.abort('stop');
    const relayed = relay(a, b, { signal: stop.signal });
    stop.abort('stop');
    expect(await failure(relayed)).toBe('stop');
    for (const end of [client, server]) expect((await failure(end.read())).code).toBe('ECONNRESET');
  });
});

test('the answer of a server that has stopped reading still reaches the client', async () => {
  const [[a, client], [server, b]] = [openPair(), openPair()];
  await b.push({ write: (data) => data, read: (data) => turn(data).then(turn) });
  await server.write('413\n');
  await server.close();
  client.write(Buffer.alloc(1_000_000)).catch(() => {});
  expect((await failure(relay(a, b))).code).toBe('EPIPE');
  expect(await client.readLine()).toBe('413');
  await client.abort();
});

test('idleMs counts silence in both directions together', async () => {
  vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout'] });
  onTestFinished(() => void vi.useRealTimers());
  const [[a, client], [server, b]] = [openPair(), openPair()];
  const relayed = failure(relay(a, b, { idleMs: 1000 }));
  for (let i = 0; i < 3; i++) {
    await vi.advanceTimersByTimeAsync(900);
    await server.write('tick\n');
    expect(await client.readLine()).toBe('tick');
  }
  await vi.advanceTimersByTimeAsync(1000);
  expect([(await relayed).code, (await failure(server.read())).code]).toEqual(['TIMEOUT', 'ECONNRESET']);
});

test('a target that does not read holds up the source', async () => {
  const [[a, client], [server, b]] = [openPair(), openPair()];
  const taken = await a.push(counter());
  const relayed = failure(relay(a, b));
  client.write(Buffer.alloc(20_000_000)).catch(() => {});
  for (let i = 0; i < 50; i++) await turn();
  expect(taken.bytesRead).toBeGreaterThan(0);
  expect(taken.bytesRead).toBeLessThan(1_000_000);
  await server.abort();
  expect((await relayed).code).toBe('ECONNRESET');
});

test('wrong arguments are refused before anything is touched', async () => {
  const [a, b] = openPair();
  await expect(relay(a, process.stdout)).rejects.toThrow(TypeError);
  await expect(relay(a, a)).rejects.toThrow(TypeError);
  await expect(relay(a, b, { idleMs: 0 })).rejects.toThrow(/idleMs must be/);
  expect([a.writable, b.writable]).toEqual([true, true]);
});
