import { execFile } from 'node:child_process';
import { once } from 'node:events';
import { createServer } from 'node:http';
import { promisify } from 'node:util';
import { gzipSync } from 'node:zlib';
import { mapMessages, openPair, serverSentEvents } from 'chanstack';
import { checkLayer } from 'chanstack/testing';
import { createParser } from 'eventsource-parser';
import fc from 'fast-check';
import { expect, onTestFinished, test } from 'vitest';
import { cut, readText, scripted } from '../support/channels.js';
import { root } from '../support/files.js';
import { failure, join } from './helpers.js';

const options = { numRuns: Number(process.env.CHANSTACK_FUZZ_RUNS ?? 300) };

async function eventsIn(input, size = 1, limits = {}) {
  const events = [];
  for await (const event of await scripted(...cut(input, size)).push(serverSentEvents(limits)))
    events.push(event);
  return events;
}

/** The package reports a retry by itself, and takes text, so the mark and bad UTF-8 are left to TextDecoder. */
function eventsByPackage(input) {
  const events = [];
  let retry;
  const onEvent = (event) => {
    events.push({ ...event, retry });
    retry = undefined;
  };
  createParser({ onEvent, onRetry: (ms) => (retry = ms) }).feed(new TextDecoder().decode(input));
  return events;
}

const lineEnd = fc.constantFrom('\n', '\r', '\r\n');
const value = fc.array(fc.constantFrom('a', '7', ' ', ':', 'é', '😀', '\0', '\ufeff', Buffer.of(0xe2)), {
  maxLength: 4,
});
const field = (...names) =>
  fc.tuple(fc.constantFrom(...names), fc.constantFrom('', ':', ': '), value, lineEnd);
const line = fc.oneof(
  lineEnd,
  field('data', 'data', 'event', 'retry', '', 'Data', 'other'),
  // The package forgets an id at the end of a block without data, where the standard keeps it.
  fc.tuple(field('id'), fc.constant('data:'), value, lineEnd),
);
const stream = fc
  .tuple(fc.constantFrom('', '\ufeff'), fc.array(line, { maxLength: 30, size: 'max' }))
  .map((parts) => join(...parts.flat(4), '\n\n'));

test('gives the events of eventsource-parser on random streams, at any chunking', async () => {
  let count = 0;
  await fc.assert(
    fc.asyncProperty(stream, fc.integer({ min: 1, max: 30 }), async (input, size) => {
      const expected = eventsByPackage(input);
      count += expected.length;
      expect(await eventsIn(input, size)).toEqual(expected);
      expect(await eventsIn(input, 1e6)).toEqual(expected);
    }),
    options,
  );
  expect(count).toBeGreaterThan(options.numRuns);
});

test.each(['a', 'é'])('gives them on a long stream of %j with LF line ends too', async (letter) => {
  const blockOf = (_, n) =>
    `${n % 7 ? '' : ': ping\n'}id: ${n}\ndatas\ndata\ndata:${letter.repeat(n % 50)}\n\n`;
  const input = Buffer.from(Array.from({ length: 2000 }, blockOf).join(''));
  for (const size of [100, 1e6]) expect(await eventsIn(input, size)).toEqual(eventsByPackage(input));
});

test('a skip passes over exactly one event', async () => {
  await fc.assert(
    fc.asyncProperty(stream, fc.integer({ min: 1, max: 30 }), async (input, size) => {
      const [first, ...others] = eventsByPackage(input);
      fc.pre(first !== undefined);
      const events = await scripted(...cut(input, size)).push(serverSentEvents());
      await events.skip();
      for (const expected of others) expect(await events.receive()).toEqual(expected);
      expect(await events.receive()).toBeNull();
    }),
    options,
  );
});

test('passes the kit', () =>
  checkLayer(serverSentEvents, {
    samples: [{ data: '' }, { data: ' a\n\nb\n', event: ' é', id: '', retry: 0 }],
    write: [
      [
        { data: 'a\r\nb\rc', event: 'e', id: '1', retry: 5 },
        'event: e\nid: 1\nretry: 5\ndata: a\ndata: b\ndata: c\n\n',
      ],
    ],
  }));

test('an id or retry in a block without data goes with the next event, and a type does not', async () => {
  const events = await eventsIn('id: 1\nevent: x\n\nretry: 50\n\ndata: a\n\ndata: b\n\nid: 2\n\n');
  expect(events).toStrictEqual([{ data: 'a', id: '1', retry: 50 }, { data: 'b' }]);
});

test.each(['\n', '\r', '\r\n'])('with %j, an event comes at once, and the pop is exact', async (end) => {
  const [near, far] = openPair();
  const events = await near.push(serverSentEvents());
  const event = events.receive();
  for (const byte of `data: a${end}${end}`) await far.write(byte).then(() => far.flush());
  expect(await event).toEqual({ data: 'a' });
  await Promise.all([far.write('rest'), far.end(), near.pop()]);
  expect(await readText(near)).toBe('rest');
});

test.each(['data: a', 'data: a\n', 'data: a\r\n', 'id: 1\n'])(
  'an event cut off as %j is TRUNCATED',
  async (rest) => {
    await expect(eventsIn(`data: 1\n\n${rest}`)).rejects.toMatchObject({ code: 'TRUNCATED', offset: 9 });
  },
);

test.each([1, 1000])('keep-alives do not count against maxSize, in chunks of %i', async (size) => {
  const input = `${': ping\n'.repeat(50)}${'id: 1\n\n'.repeat(50)}data: a\n\n`;
  expect(await eventsIn(input, size, { maxSize: 9 })).toEqual([{ data: 'a', id: '1' }]);
});

test.each(['data: far too long\r\n\r\n', ': far too long\n', 'id: far too long\n\n'])(
  'skip gets past %j',
  async (long) => {
    const events = await scripted(...cut(`${long}data: a\n\n`, 1)).push(serverSentEvents({ maxSize: 9 }));
    await expect(events.receive()).rejects.toMatchObject({ code: 'TOO_LARGE', offset: 0 });
    await events.skip();
    expect(await events.receive()).toEqual({ data: 'a' });
  },
);

test('an event that a conversion refuses can be skipped', async () => {
  const json = mapMessages(serverSentEvents(), { read: ({ data }) => JSON.parse(data) });
  const events = await scripted('\ufeff: hi\n\ndata: [DONE]\n\ndata: 1\n\n').push(json);
  await expect(events.receive()).rejects.toThrow('JSON');
  await events.skip();
  expect(await events.receive()).toBe(1);
});

test.each([
  [{ data: 'a', event: 'x\ndata: forged' }, 'event cannot contain a line end'],
  [{ data: 'a', id: '1\r' }, 'id cannot contain a line end'],
  [{ data: 'a', id: '\0' }, 'NUL'],
  [{ data: 'a', retry: 1.5 }, 'whole number'],
  [{ data: '\ud83d' }, 'surrogate'],
  ['text', 'data must be a string'],
])('%j cannot be written', async (event, problem) => {
  const channel = scripted();
  const events = await channel.push(serverSentEvents());
  await expect(events.send(event)).rejects.toMatchObject(failure('BAD_DATA', problem));
  expect(channel.base.written()).toHaveLength(0);
});

async function runExample(...args) {
  const { stdout } = await promisify(execFile)(process.execPath, [
    `${root}/build/examples/events.js`,
    ...args,
  ]);
  return stdout.trimEnd().split('\n');
}

test('the example resumes where its own server left off', async () => {
  const steps = ['compiling', 'linking\n2 warnings', 'testing', 'done'];
  expect(await runExample()).toEqual(steps.map((data) => `step ${JSON.stringify(data)}`));
});

test('the example reads from node:http what eventsource-parser reads', async () => {
  const bodies = fc.sample(stream, { numRuns: 8, seed: 1 });
  const expected = bodies.flatMap(eventsByPackage);
  const server = createServer((_, response) => {
    const body = bodies.shift();
    response.writeHead(body ? 200 : 204, { 'Content-Type': 'text/event-stream', 'Content-Encoding': 'gzip' });
    // The last id is sent back in a header, which cannot carry any text.
    response.end(body && gzipSync(join(body, 'id:1\nretry:0\ndata:end\n\n')));
  });
  onTestFinished(() => server.close());
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const printed = await runExample(`http://127.0.0.1:${server.address().port}/`);
  expect(printed.filter((row) => row !== 'message "end"')).toEqual(
    expected.map(({ event = 'message', data }) => `${event} ${JSON.stringify(data)}`),
  );
});
