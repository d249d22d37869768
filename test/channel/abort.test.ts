import { gzipSync } from 'node:zlib';
import {
  base64,
  ChannelError,
  createChannel,
  gzip,
  identity,
  limit,
  lines,
  openMemory,
  openPair,
  rot,
} from 'chanstack';
import { describe, expect, test } from 'vitest';
import { cut, readText, scripted } from '../support/channels.js';
import { failure, logging, manual, runNode, stateOf, turn } from './support.js';

const never = () => new Promise(() => {});
const MIB = 1024 * 1024;

describe('abort', () => {
  test('rejects every waiting call with the reason, writes no trailer, and resets the base', async () => {
    const log = [];
    const channel = manual({ abort: (reason) => log.push(`abort ${reason}`) });
    await channel.push(logging(log, 'a', { flush: () => 'trailer' }));
    channel.base.stall();
    const calls = [
      channel.read(),
      channel.write(Buffer.alloc(MIB)),
      channel.push({ initialize: never }),
      channel.write('queued'),
      channel.close(),
    ].map(failure);
    await channel.abort('enough');
    expect(await Promise.all(calls)).toEqual(Array(5).fill('enough'));
    expect(log.filter((line) => !line.startsWith('a.write'))).toEqual([
      'a.initialize',
      'abort enough',
      'a.drain close',
      'a.finalize',
    ]);
    expect([channel.base.writes.length, channel.base.events, channel.layers]).toEqual([1, ['close'], []]);
    expect(await failure(channel.read())).toMatchObject({ code: 'CLOSED', cause: 'enough' });
    await channel.close();
    await channel.abort();
  });

  test('never rejects, and does nothing after a close', async () => {
    await manual({ close: () => Promise.reject(new Error('no')), abort: () => null.fail }).abort();
    const log = [];
    const closed = manual({ abort: () => log.push('abort') });
    await closed.close();
    await closed.abort();
    expect(log).toEqual([]);
  });

  test.each(['write', 'read', 'flush', 'finalize'])(
    'finalizes the other layers though one hangs in %s',
    async (method) => {
      const log = [];
      const channel = scripted('abc');
      await channel.push(logging(log, 'low'));
      await channel.push({ ...identity(), [method]: never });
      await channel.push(logging(log, 'high'));
      const controller = new AbortController();
      const calls = [channel.read(), channel.write('x'), channel.close(controller)].map((call) =>
        call.catch(() => {}),
      );
      await turn();
      controller.abort();
      await Promise.all(calls);
      await stateOf(never());
      expect(log.filter((line) => line.endsWith('finalize'))).toEqual(['high.finalize', 'low.finalize']);
    },
  );

  test('a close that is given up resets the base only if that loses output', async () => {
    const resets = [];
    for (const prepare of [
      () => {},
      (channel) => channel.write('x'),
      (channel) => channel.push(base64()).then(() => channel.write('x')),
    ]) {
      const channel = manual({ abort: () => resets.push(channel.layers.length) });
      channel.base.stall();
      await prepare(channel);
      await failure(channel.close({ signal: AbortSignal.abort() }));
    }
    expect(resets).toEqual([0, 1]);
  });
});

test('a close in the same tick as a handshake cancels it at once', async () => {
  const channel = manual();
  const pushed = failure(
    channel.push({ ...identity(), initialize: (_, layer) => turn().then(() => layer.receive()) }),
  );
  await channel.close();
  expect(await pushed).toMatchObject({ code: 'CLOSED' });
}, 5000);

test('an error of the base keeps its code through send and receive', async () => {
  const reset = Object.assign(new Error('reset'), { code: 'ECONNRESET' });
  const reading = manual({ read: () => Promise.reject(reset) });
  await reading.push({ ...identity(), drain: (_, layer) => layer.receive() });
  expect(await failure(reading.pop())).toBe(reset);
  const writing = manual({ write: () => Promise.reject(reset) });
  await writing.push({ write: (data, layer) => layer.send(data).then(() => null) });
  expect(await failure(writing.write(Buffer.alloc(MIB)))).toBe(reset);
});

test('calls that are given up keep no memory', async () => {
  const { stdout, stderr } = await runNode(
    `import { createChannel, identity } from 'chanstack';
    const never = () => new Promise(() => {});
    const layers = { none: undefined, iterable: { ...identity(), write: (data) => [data, data] }, pushing: { initialize: never } };
    const kept = [];
    for (const [name, layer] of Object.entries(layers)) {
      const channel = createChannel({ read: never, write: never });
      kept.push(channel);
      channel.read();
      if (layer) channel.push(layer);
      channel.write(Buffer.alloc(100_000));
      gc();
      const before = process.memoryUsage().heapUsed;
      for (let i = 0; i < 5000; i++) {
        const controller = new AbortController();
        const calls = [channel.flush(controller), channel.readLine(controller)];
        if (name === 'pushing') calls.push(channel.pop(controller), channel.push(identity(), controller));
        controller.abort('enough');
        await Promise.allSettled(calls);
      }
      gc();
      console.log(Math.floor(Math.max(0, process.memoryUsage().heapUsed - before) / 1e6), channel.inspect().waiting.length);
    }
    process.exit();`,
    { env: { ...process.env, NODE_OPTIONS: '--expose-gc' } },
  );
  expect([stdout, stderr]).toEqual(['0 2\n0 2\n0 3\n', '']);
});

test('a drain that yields more than a pop can hold loses nothing', async () => {
  const channel = scripted('rest');
  const piece = Buffer.alloc(MIB);
  await channel.push({
    ...identity(),
    drain: (reason) => (reason === 'pop' ? Array(100).fill(piece) : null),
  });
  expect(await failure(channel.pop())).toMatchObject({ code: 'TOO_LARGE', method: 'drain' });
  await channel.skip(60 * MIB);
  await channel.pop();
  await channel.skip(40 * MIB);
  expect(await readText(channel)).toBe('rest');
});

test('readAll that runs out of memory is TOO_LARGE', async () => {
  const { stdout } = await runNode(`
    import { createChannel } from 'chanstack';
    const chunk = Buffer.alloc(65536);
    // A stand-in for a machine that has no more memory.
    const { allocUnsafe } = Buffer;
    Buffer.allocUnsafe = (size) => (size > 1e7 ? new ArrayBuffer(2 ** 52) : allocUnsafe(size));
    await createChannel({ read: () => chunk }).readAll().catch((error) => console.log(error.code, error.cause.name));`);
  expect(stdout).toBe('TOO_LARGE RangeError\n');
});

test('a deep stack of async layers is walked a bounded number of times for each chunk', async () => {
  let looks = 0;
  const channel = scripted('a', 'b', 'c');
  for (let i = 0; i < 300; i++) {
    await channel.push({
      read: async (data) => data,
      get dead() {
        looks++;
        return false;
      },
    });
  }
  expect(await readText(channel)).toBe('abc');
  expect(looks).toBeLessThan(300 * 30);
});

test.each([1, 100])(
  'an exact pop or tell refuses what would depend on the chunks, here of %i',
  async (size) => {
    const open = async (...layers) => {
      const channel = scripted(...cut('YWJjZGVm!', size));
      for (const layer of layers) await channel.push(layer);
      return channel;
    };
    const early = await open(limit(8), base64());
    await early.readExactly(3);
    expect(await failure(early.pop({ exact: true }))).toMatchObject({ code: 'UNSUPPORTED', layer: 'base64' });
    const whole = await open(limit(8), base64());
    await whole.readAll();
    await whole.pop({ exact: true });
    await whole.pop({ exact: true });
    expect(await readText(whole)).toBe('!');

    const file = openMemory('YWJjZGVm');
    await file.push(rot(0));
    await file.readExactly(4);
    expect(await file.tell({ exact: true })).toBe(4);
    await file.push(base64());
    await file.readExactly(1);
    expect(await failure(file.tell({ exact: true }))).toMatchObject({ code: 'UNSUPPORTED' });
  },
);

test('the stack of an error names the function that awaited the call', async () => {
  const calls = {
    read: (channel) => channel.readExactly(9),
    layer: (channel) => channel.push(gzip()).then(() => channel.readAll()),
    write: (channel) => channel.write('x'),
    forEach: async (channel) => (await channel.push(lines({ maxSize: 1 }))).forEach(() => {}),
    seek: (channel) => channel.seek(0),
  };
  for (const call of Object.values(calls)) {
    const chunks = [Buffer.from('abc'), null];
    async function theCaller() {
      await call(createChannel({ read: () => turn().then(() => chunks.shift()) }));
    }
    const error = await failure(theCaller());
    expect(error).toBeInstanceOf(ChannelError);
    expect(error.stack).toContain('theCaller');
  }
});

test('wrong calls are refused before any byte moves', async () => {
  const channel = openMemory('abc');
  await expect(channel.copyTo(process.stdout)).rejects.toThrow(/copyTo needs a channel/);
  expect(await readText(channel)).toBe('abc');
  const { stderr } = await runNode(`
    import { openMemory } from 'chanstack';
    await openMemory().write('x', { signal: AbortSignal.abort() });`);
  expect(stderr).toContain('write has no option signal');
});

test('the recipe for a file that may be gzip rejects if any bit of the payload or trailer is flipped', async () => {
  const good = gzipSync('pay 100 to Alice\n');
  for (let at = 10; at < good.length; at++) {
    const [file, writer] = openPair();
    await writer.write(good.map((byte, index) => (index === at ? byte ^ 1 : byte)));
    await writer.close();
    await file.push(gzip());
    const data = file.readAll().catch(() => file.pop().then(() => file.readAll()));
    expect(['BAD_DATA', 'TRUNCATED']).toContain((await failure(data)).code);
  }
});
