import { subscribe, unsubscribe } from 'node:diagnostics_channel';
import { inspect } from 'node:util';
import { base64, compose, counter, identity, lines, openMemory, rot } from 'chanstack';
import { printTrace } from 'chanstack/trace';
import { describe, expect, test } from 'vitest';
import { scripted } from '../support/channels.js';
import { manual, runNode, turn } from './support.js';

const never = () => new Promise(() => {});

test('a snapshot has the counts of each layer, and console.log shows them without the payload', async () => {
  const channel = manual();
  channel.base.feed(Buffer.from('secret\nmore\n').toString('base64'));
  await channel.write('é');
  await channel.push(compose([counter(), base64()]));
  const messages = await channel.push(lines());
  await messages.receive();
  await messages.write('hidden');
  expect(channel.inspect()).toEqual({
    state: 'open',
    queuedBytes: 10,
    stack: [
      { name: 'base', bytesRead: 16, bytesWritten: 10, buffered: 0, unflushed: false },
      { name: 'counter+base64', bytesRead: 12, bytesWritten: 7, buffered: 5, unflushed: true },
      { name: 'lines', bytesRead: 7, bytesWritten: 7, buffered: 0, unflushed: false },
    ],
    waiting: [],
  });
});

describe('a snapshot says why a call is stuck', () => {
  test('a forgotten flush, and a silent peer', async () => {
    const channel = manual();
    await channel.push(base64());
    await channel.write('a');
    void channel.readLine();
    void channel.read();
    expect(inspect(channel)).toBe(
      [
        'Channel (open, 0 bytes queued)',
        '          read  buffered  written',
        '  base64     0         0        1  unflushed',
        '  base       0         0        0',
        '  readLine waits for input',
        '  read waits for its turn',
      ].join('\n'),
    );
  });

  test('a peer that does not read', async () => {
    const channel = manual();
    channel.base.stall();
    await channel.push({ write: (data) => [data] });
    void channel.write(Buffer.alloc(100_000));
    void channel.write('behind');
    void channel.close();
    await turn();
    expect(channel.queuedBytes).toBeGreaterThanOrEqual(100_006);
    expect(channel.inspect()).toMatchObject({
      state: 'closing',
      waiting: ['write', 'write', 'close'].map((call) => ({ call, for: 'room' })),
    });
  });

  test.each([
    ['read', (channel) => channel.read(), 'read'],
    ['write', (channel) => channel.write('x'), 'write'],
    ['flush', (channel) => channel.flush(), 'flush'],
    ['drain', (channel) => channel.pop(), 'pop'],
    ['finalize', (channel) => channel.close(), 'close'],
    ['initialize', () => {}, 'push'],
  ])('a layer whose %s never settles', async (method, start, call) => {
    const channel = scripted('abc');
    void channel.push({ ...identity(), name: 'slow', [method]: never });
    void start(channel);
    await turn();
    expect(channel.inspect().waiting).toEqual([{ call, for: 'layer', layer: 'slow' }]);
  });

  test('a handshake that gets no answer', async () => {
    const channel = manual();
    void channel.push({ name: 'hello', initialize: (_, layer) => layer.receive() });
    void channel.write('abc');
    await turn();
    expect(channel.inspect()).toMatchObject({
      queuedBytes: 3,
      waiting: [
        { call: 'push', for: 'input', layer: 'hello' },
        { call: 'write', for: 'turn' },
      ],
    });
  });
});

test('a trace reports each layer, and can start and stop under a framing', async () => {
  const channel = scripted('bc\n');
  await channel.push(rot(1));
  const messages = await channel.push(lines());
  const rows = [];
  const stop = channel.trace(({ type, depth, name, data, message, direction, time }) => {
    expect(Math.abs(time - Date.now())).toBeLessThan(60_000);
    rows.push(`${depth} ${name} ${type} ${data ?? message ?? direction ?? ''}`.trim());
  });
  await messages.receive();
  await messages.send('x');
  await messages.receive();
  await channel.pop();
  await channel.push(compose([identity(), identity()], { name: 'two' }));
  await channel.end();
  await channel.pop();
  stop();
  await channel.close();
  expect(rows).toEqual([
    ...['0 base read bc', '1 rot read ab', '2 lines read ab'],
    ...['2 lines write x', '1 rot write x', '0 base write y', '1 rot flush', '0 base flush'],
    ...['0 base end read', '2 lines pop', '2 two push'],
    ...['2 two end write', '1 rot end write', '0 base end write', '2 two pop'],
  ]);
});

test('failures and the close are traced, and a failed layer shows in the snapshot', async () => {
  const channel = openMemory('!');
  const events = [];
  channel.trace(({ type, name, error }) => events.push([type, name, error?.code ?? error]));
  await channel.push(base64());
  await channel.read().catch(() => {});
  expect(channel.inspect().stack[1].error.code).toBe('BAD_DATA');
  expect(inspect(channel)).toContain('failed: BAD_DATA');
  await channel.abort('enough');
  expect(events.slice(-2)).toEqual([
    ['error', 'base64', 'BAD_DATA'],
    ['close', 'base', 'enough'],
  ]);
});

test('printed data is escaped and cut', async () => {
  let text = '';
  const target = { write: (row) => (text += row.replace(/\d\d:[\d:.]+/, 'TIME')) };
  const channel = openMemory(`\x1b[2J"é\n${'a'.repeat(100)}`);
  channel.trace(printTrace(target, { label: 'L' }));
  await (await channel.push(lines())).receive();
  channel.trace(printTrace(target, { hex: true }))();
  expect(text.split('\n')).toEqual([
    'L TIME 1 lines      push',
    `L TIME 0 base       read  108 B "\\x1b[2J\\"\\xc3\\xa9\\n${'a'.repeat(56)}" ...`,
    `L TIME 1 lines      read  '\\x1B[2J"\\xe9'`,
    '',
  ]);
  text = '';
  printTrace(target, { hex: true })({
    time: 0,
    type: 'write',
    depth: 0,
    name: 'base',
    data: Buffer.from('a\n'),
  });
  expect(text).toMatch(/write 2 B\n {4}61 0a +\|a\.\|\n$/);
});

test('each new channel is published, sections too', async () => {
  const seen = [];
  const listener = (channel) => seen.push(channel);
  subscribe('chanstack:open', listener);
  const channel = openMemory('abc');
  const section = await channel.section(identity());
  unsubscribe('chanstack:open', listener);
  expect(seen.map((each) => [channel, section].indexOf(each))).toEqual([0, 1]);
});

test('NODE_DEBUG prints traces, nothing else does, and a listener that throws is removed with a warning', async () => {
  const program = `
    import { openMemory } from 'chanstack';
    const channel = openMemory('secret');
    channel.trace(() => { throw new Error('oops'); });
    console.log(String(await channel.readAll()));`;
  const [quiet, debugging] = await Promise.all(
    ['', 'fs,chanstack'].map((NODE_DEBUG) => runNode(program, { env: { ...process.env, NODE_DEBUG } })),
  );
  expect([quiet.stdout, quiet.stderr.match(/oops|secret/g)]).toEqual(['secret\n', ['oops']]);
  expect(debugging.stderr).toMatch(/CHANSTACK \d+ #1 .* base +read +6 B "secret"/);
});
