// Runs random programs on today's build and on that of 0.2.0, and compares all that a caller or a peer can see.
import * as today from 'chanstack';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { importRelease } from '../support/release.js';
import { holding, plus, STYLES } from './styles.js';
import { turn } from './support.js';

const released = await importRelease('06c2a87');
const numRuns = Number(process.env.CHANSTACK_FUZZ_RUNS ?? 400);

/** Each is made anew for each library, with a function that answers in one of the styles. */
const LAYERS = {
  shift: (_, answer) => ({
    oneToOne: true,
    read: (data) => answer(plus(data, 1)),
    write: (data) => answer(plus(data, 1)),
  }),
  holding: (_, answer) => holding(answer, 0),
  trailer: (_, answer) => ({
    read: (data) => answer(data),
    write: (data) => answer(data),
    drain: (reason) => answer(Buffer.from(`<${reason}>`)),
    flush: (reason) => answer(Buffer.from(`[${reason}]`)),
  }),
  endsAtLineFeed: (_, answer) => ({
    read(data, layer) {
      const end = data.indexOf(10);
      if (end >= 0) layer.endInput(data.subarray(end + 1));
      return answer(end < 0 ? data : data.subarray(0, end));
    },
    write: (data) => answer(data),
  }),
  refusesThree: ({ ChannelError }, answer) => ({
    read(data) {
      if (data.includes(3)) throw new ChannelError('BAD_DATA', 'a three');
      return answer(data);
    },
    write: (data) => answer(data),
  }),
  greeting: (_, answer) => ({
    oneToOne: true,
    async initialize(_mode, layer) {
      await layer.send('hello');
      const chunk = await layer.receive();
      if (chunk) layer.unread(chunk.subarray(1));
    },
    read: (data) => answer(data),
    write: (data) => answer(data),
  }),
  announcing: (_, answer) => ({
    read: (data) => answer(data),
    write(data, layer) {
      layer.send(`${data.length}:`);
      return answer(data);
    },
    finalize: (layer) => layer.send('bye'),
  }),
  counter: ({ counter }) => counter(),
  limit: ({ limit }) => limit(9),
  rot: ({ rot }) => rot(13),
};
const FRAMINGS = {
  delimited: ({ delimited }) => delimited('\n'),
  lengthPrefixed: ({ lengthPrefixed }) => lengthPrefixed({ bytes: 1 }),
  record: () => ({
    kind: 'framing',
    endsRecord: true,
    read: () => undefined,
    drain: (input) => input.take(input.length),
    write: (message) => message,
  }),
};

const bytes = (maxLength) =>
  fc.array(fc.constantFrom(0, 1, 2, 3, 10, 65, 66, 67, 97), { maxLength, size: 'max' }).map(Buffer.from);
const call = (name, ...args) => fc.tuple(fc.constant(name), ...args);
const style = fc.constantFrom(...Object.keys(STYLES));
// On a seekable base of 0.2.0, a read could overtake a layer's send. So layers talk only to a peer.
const TALKERS = ['greeting', 'announcing'];
const anyLayer = fc.constantFrom(...Object.keys(LAYERS).filter((name) => !TALKERS.includes(name)));
const COMMON_CALLS = [
  call('push', anyLayer, style),
  call('push', anyLayer, style),
  call('frame', fc.constantFrom('delimited', 'lengthPrefixed')),
  call('pop'),
  call('read', fc.record({ max: fc.constant(1) })),
  call('readExactly', fc.nat(9)),
  call('readLine'),
  call('peek', fc.nat(6)),
  call('skip', fc.nat(6)),
  call('unread', bytes(3)),
  call('write', bytes(8)),
  call('flush'),
  call('receive'),
  call(
    'send',
    bytes(4).filter(({ length }) => length > 0),
  ),
];
const program = (...more) =>
  fc.array(fc.record({ call: fc.oneof(...COMMON_CALLS, ...more), awaited: fc.boolean() }), {
    maxLength: 25,
    size: 'max',
  });

/** Bytes in memory, handed out `size` at a time. */
function fileBase(input, size, answer) {
  let content = Buffer.from(input);
  let position = 0;
  return {
    read() {
      const chunk = content.subarray(position, position + size);
      position += chunk.length;
      return answer(chunk.length > 0 ? Buffer.from(chunk) : null);
    },
    write(data) {
      content = Buffer.concat([content], Math.max(content.length, position + data.length));
      position += data.copy(content, position);
      return answer(undefined);
    },
    seek(offset, origin) {
      position = Math.max(0, offset + { start: 0, current: position, end: content.length }[origin]);
      return answer(position);
    },
    seen: () => content.toString('latin1'),
  };
}

/** A peer that sends each chunk when it is told to. Null is an end, or the end of a record. */
function liveBase(hasRecords, answer) {
  const input = [];
  let output = '';
  let wake;
  const note = (text) => {
    output += text;
    return answer(undefined);
  };
  return {
    read: () => (input.length > 0 ? input.shift() : new Promise((resolve) => (wake = resolve))),
    write: (data) => note(data.toString('latin1')),
    end: () => note('(end)'),
    endRecord: hasRecords ? () => note('(record)') : undefined,
    feed(chunk) {
      if (wake) wake(chunk);
      else input.push(chunk);
      wake = undefined;
    },
    seen: () => output,
  };
}

async function run(library, base, steps) {
  const channel = library.createChannel(base);
  const results = [];
  let activity = 0;
  let ends = 0;
  let framing;
  let reads = new AbortController();
  const counted = (style) => (output) => {
    activity++;
    return STYLES[style](output);
  };

  /** Waits until nothing has happened for some turns, so that what comes next does not depend on ticks. */
  async function settle() {
    for (let quiet = 0; quiet < 6; quiet++) {
      const before = activity + base.activity();
      await turn();
      if (activity + base.activity() !== before) quiet = 0;
    }
  }

  function start([name, first, second]) {
    const { signal } = reads;
    if (name === 'push') return channel.push(LAYERS[first](library, counted(second))).then(() => 'pushed');
    if (name === 'frame')
      return channel.push(FRAMINGS[first](library)).then((messages) => {
        framing = messages;
      });
    if (name === 'receive') return framing?.receive({ signal });
    if (name === 'send') return framing?.send(first);
    if (name === 'read') return channel.read({ ...first, signal });
    if (name === 'readExactly') return channel.readExactly(first, { signal });
    // In 0.2.0, whether a second end saw an earlier close depended on whether that was awaited.
    if (name === 'end' && ends++ > 0) return undefined;
    if (name === 'feed') return base.feed(first && Buffer.from(first));
    if (name !== 'abortReads') return channel[name](first, second);
    reads.abort('given up');
    reads = new AbortController();
  }

  for (const [index, { call, awaited }] of steps.entries()) {
    // What the outside does is no call, so it has no place in their order. Messages exist only once their push is done.
    const isOutside = ['feed', 'abortReads', 'unread', 'receive', 'send'].includes(call[0]);
    if (isOutside) await settle();
    results[index] = 'pending';
    void new Promise((resolve) => resolve(start(call)))
      .catch((error) => `${error.code ?? error} ${error.layer}`)
      .then((value) => {
        activity++;
        results[index] = Buffer.isBuffer(value) ? value.toString('latin1') : value;
      });
    // In 0.2.0 a read could overtake a flush on a seekable base.
    if (awaited || isOutside || (call[0] === 'flush' && base.seek)) await settle();
  }
  await settle();
  const { layers } = channel;
  const closed = base.feed ? undefined : await channel.close().catch((error) => error.code);
  // A flush that is refused at an inexact position fails in both, but has got further through the layers today.
  const isCut = steps.some(
    ({ call }, index) => /^(flush|send)/.test(call[0]) && /^UNSUPPORTED/.test(results[index]),
  );
  return { results, layers, closed, seen: isCut || base.seen() };
}

async function compare(makeBase, baseStyle, steps) {
  const outcomeOn = (library) => {
    let calls = 0;
    const base = makeBase((result) => {
      calls++;
      return STYLES[baseStyle](result);
    });
    return run(library, { ...base, activity: () => calls }, steps);
  };
  expect(await outcomeOn(today)).toEqual(await outcomeOn(released));
}

const baseStyle = fc.constantFrom('now', 'promise', 'slow');
const REASON = 'the commit of 0.2.0 is not in the history of this checkout';

test('on a seekable base, random programs give the results of 0.2.0', async (context) => {
  context.skip(!released, REASON);
  const seek = call('seek', fc.integer({ min: -3, max: 30 }), fc.constantFrom('start', 'current', 'end'));
  await fc.assert(
    fc.asyncProperty(
      bytes(60),
      fc.integer({ min: 1, max: 20 }),
      baseStyle,
      program(seek, call('tell'), call('readAll')),
      (input, size, style, steps) => compare((answer) => fileBase(input, size, answer), style, steps),
    ),
    { numRuns },
  );
});

test('with a peer, with and without records, random programs give the results of 0.2.0', async (context) => {
  context.skip(!released, REASON);
  const feed = call('feed', fc.option(bytes(12), { freq: 4 }));
  await fc.assert(
    fc.asyncProperty(
      fc.boolean(),
      baseStyle,
      program(
        feed,
        feed,
        feed,
        call('frame', fc.constant('record')),
        call('push', fc.constantFrom(...TALKERS), style),
        call('abortReads'),
        call('end'),
      ),
      (hasRecords, style, steps) => compare((answer) => liveBase(hasRecords, answer), style, steps),
    ),
    { numRuns },
  );
});
