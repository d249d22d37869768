import { getEventListeners } from 'node:events';
import { gzip, jsonLines, lines, openPair, requests } from 'chanstack';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { failure, gate } from '../support.js';

async function connected(options = {}, framing = jsonLines) {
  const [channel, theirs] = openPair();
  const calls = requests(await channel.push(framing()), options);
  return { channel, theirs, calls, peer: await theirs.push(framing()) };
}

const replyId = (message) => message.id;

test.each(['in order', 'by id'])('each call gets its own reply %s, whichever are aborted', async (how) => {
  const script = fc.array(fc.record({ aborted: fc.boolean(), rank: fc.nat(9) }), { maxLength: 12 });
  const property = fc.asyncProperty(script, async (steps) => {
    const [others, cancelled, stop] = [[], [], new AbortController()];
    const { calls, peer, channel } = await connected({
      replyId: how === 'by id' ? replyId : undefined,
      onMessage: (message) => others.push(message),
      onAbort: (request) => cancelled.push(request.id),
    });
    const call = (id, signal?) => calls.call({ id }, { signal, id: how === 'by id' ? id : undefined });
    const results = steps.map(({ aborted }, id) =>
      call(id, aborted ? stop.signal : undefined).then(replyId, String),
    );
    stop.abort('gone');
    const ids = [...steps.keys()];
    expect(calls.pending).toBe(steps.filter(({ aborted }) => !aborted).length);
    for (const id of ids) expect(await peer.receive()).toEqual({ id });
    for (const id of how === 'by id' ? ids.toSorted((x, y) => steps[x].rank - steps[y].rank) : ids)
      await peer.write({ id });
    const [last] = await Promise.all([call('last'), peer.write({ id: 'last' })]);
    expect(await Promise.all(results)).toEqual(steps.map(({ aborted }, id) => (aborted ? 'gone' : id)));
    expect([last, others, calls.pending]).toEqual([{ id: 'last' }, [], 0]);
    expect(cancelled).toEqual(ids.filter((id) => steps[id].aborted));
    await channel.close();
  });
  await fc.assert(property, { seed: 21, numRuns: 50 });
});

test('a request that the framing refuses takes no turn', async () => {
  const { calls, peer } = await connected({}, lines);
  const [bad, good] = [failure(calls.call('two\nlines')), calls.call('good')];
  await peer.write(`${await peer.receive()}!`);
  expect([(await bad).code, await good]).toEqual(['BAD_DATA', 'good!']);
});

test('onMessage gets what answers no call, and may make calls', async () => {
  const [seen, answered] = [[], gate()];
  const onMessage = async (message) => {
    seen.push(message);
    if (message.ask) answered.open(await calls.call({ id: 1 }, { id: 1 }));
  };
  const { calls, peer } = await connected({ replyId, onMessage });
  await Promise.all([peer.write({ id: 'unknown' }), peer.write({ ask: true })]);
  await peer.write({ ...(await peer.receive()), result: 5 });
  expect([await answered.opened, seen]).toEqual([{ id: 1, result: 5 }, [{ id: 'unknown' }, { ask: true }]]);
});

test.each([
  ['ends', ({ theirs }) => theirs.end(), 'CLOSED'],
  ['is reset', ({ theirs }) => theirs.abort(), 'ECONNRESET'],
  ['is damaged', ({ theirs }) => theirs.pop().then(() => theirs.write('{\n')), 'BAD_DATA'],
  ['is closed here', ({ channel }) => channel.close(), 'CLOSED'],
  ['makes onMessage throw', ({ peer }) => peer.write({ throws: true }), 'MINE'],
  ['makes onMessage reject', ({ peer }) => peer.write({}), 'MINE'],
])('when the input %s, waiting and later calls reject', async (_, act, code) => {
  const onMessage = ({ throws }) => {
    if (throws) throw { code: 'MINE' };
    return Promise.reject({ code: 'MINE' });
  };
  const link = await connected({ replyId, onMessage });
  const waiting = [1, 2].map((id) => failure(link.calls.call({}, { id })));
  await act(link);
  const errors = [...(await Promise.all(waiting)), await failure(link.calls.call({}, { id: 3 }))];
  expect([errors.map((error) => error.code), link.calls.pending]).toEqual([[code, code, code], 0]);
});

test('a call is flushed through a compressor, and leaves no listener', async () => {
  const [ours, theirs] = openPair();
  await Promise.all([ours.push(gzip()), theirs.push(gzip())]);
  const { signal } = new AbortController();
  const reply = requests(await ours.push(lines())).call('ping', { signal });
  await theirs.write(`${await theirs.readLine()}!\n`);
  await theirs.flush();
  expect([await reply, getEventListeners(signal, 'abort')]).toEqual(['ping!', []]);
});

test('a wrong or aborted call sends nothing', async () => {
  const { calls, peer } = await connected({ replyId });
  void calls.call('first', { id: 1 });
  await expect(calls.call('no')).rejects.toThrow(/needs an id/);
  await expect(calls.call('no', { id: 1 })).rejects.toThrow(/waiting already/);
  expect(await failure(calls.call('no', { id: 2, signal: AbortSignal.abort('early') }))).toBe('early');
  void calls.call('last', { id: 2 });
  expect([await peer.receive(), await peer.receive()]).toEqual(['first', 'last']);
  await expect((await connected()).calls.call('no', { id: 1 })).rejects.toThrow(/option replyId/);
  expect(() => requests(openPair()[0])).toThrow(TypeError);
});
