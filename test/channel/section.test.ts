import { truncateSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { gunzipSync, gzipSync } from 'node:zlib';
import {
  chunked,
  compose,
  counter,
  deflateRaw,
  gzip,
  lines,
  openFile,
  openMemory,
  openPair,
  rot,
  until,
} from 'chanstack';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { cut, readText, scripted } from '../support/channels.js';
import { scratchFolder } from '../support/files.js';
import { STYLES } from './styles.js';
import { failure, manual, stateOf } from './support.js';

const codeOf = async (call) => (await failure(call)).code;

test.each([1, 5, 1000])(
  'nothing leaks from a gzipped entry that is left early, in chunks of %i',
  async (size) => {
    const zipped = gzipSync('first\n'.repeat(500));
    const archive = scripted(...cut(Buffer.concat([zipped, Buffer.from('NEXT')]), size));
    const entry = await archive.section(zipped.length);
    expect(entry.base).toBe(archive);
    await entry.push(gzip());
    expect(await entry.readLine()).toBe('first');
    await entry.close();
    expect(await readText(archive)).toBe('NEXT');
  },
);

test('a section has its own start, and its own end', async () => {
  const parent = openMemory('xx\ufeffab\n\xff');
  await parent.skip(2);
  const section = await parent.section(6);
  expect([await section.readLine(), await section.readLine(), section.writable]).toEqual(['ab', null, false]);
});

test('the parent refuses that direction and all changes, and the other direction goes on around the bound', async () => {
  const parent = manual();
  parent.base.feed('3\r\nabc\r\n0\r\n\r\nNEXT', null);
  const body = await parent.section(chunked());
  for (const call of [parent.read(), parent.push(rot(1)), parent.pop(), parent.section(1), parent.tell()])
    expect(await codeOf(call)).toBe('MODE');
  expect(() => parent.unread('x')).toThrow(/section/);
  await parent.write('100 Continue');
  const answer = await parent.section(chunked(), { direction: 'write' });
  expect(await codeOf(parent.write('x'))).toBe('MODE');
  await body.copyTo(answer);
  await Promise.all([body.close(), answer.close(), parent.flush()]);
  expect(parent.base.written()).toBe('100 Continue3\r\nabc\r\n0\r\n\r\n');
  expect(await readText(parent)).toBe('NEXT');
});

test('closing a write section writes the trailers of its layers and of its bound, also if it is empty', async () => {
  const parent = scripted();
  await (await parent.section(chunked(), { direction: 'write' })).close();
  const section = await parent.section(until('--end'), { direction: 'write' });
  await section.push(gzip());
  await section.write('hello');
  await section.close();
  await parent.close();
  const written = parent.base.written();
  expect([
    `${written.subarray(0, 5)}`,
    `${gunzipSync(written.subarray(5, -5))}`,
    `${written.subarray(-5)}`,
  ]).toEqual(['0\r\n\r\n', 'hello', '--end']);
});

test('a flush crosses the bound and the layers of the parent', async () => {
  const [near, far] = openPair();
  await Promise.all([near.push(gzip()), far.push(gzip())]);
  const [output, input] = await Promise.all([
    near.section(deflateRaw(), { direction: 'write' }),
    far.section(deflateRaw()),
  ]);
  await (await output.push(lines())).send('ping');
  expect(await input.readLine()).toBe('ping');
});

test('a count is checked both ways, and its failure aborts the parent', async () => {
  const short = scripted('abc');
  const entry = await short.section(5);
  expect(`${await entry.readExactly(3)}`).toBe('abc');
  expect(await failure(entry.read())).toMatchObject({
    code: 'TRUNCATED',
    message: expect.stringContaining('3 of'),
  });
  expect(await codeOf(short.read())).toBe('CLOSED');
  expect(await codeOf((await scripted('abc').section(5)).close())).toBe('TRUNCATED');

  const few = manual();
  const unfilled = await few.section(5, { direction: 'write' });
  await unfilled.write('abc');
  expect(await codeOf(unfilled.close())).toBe('TRUNCATED');
  expect(few.writable).toBe(false);

  const many = manual();
  const overfilled = await many.section(5, { direction: 'write' });
  await overfilled.write('abc');
  await overfilled.flush();
  expect(await codeOf(overfilled.write('def'))).toBe('TOO_LARGE');
  expect([many.base.written(), many.writable]).toEqual(['abc', false]);
});

test('a fault in its own layers leaves the parent good, and one in its bound does not', async () => {
  const parent = scripted('not gzip', 'zz\r\n');
  const entry = await parent.section(8);
  await entry.push(gzip());
  expect(await codeOf(entry.read())).toBe('BAD_DATA');
  await entry.close();
  const body = await parent.section(chunked());
  expect(await failure(body.read())).toMatchObject({ code: 'BAD_DATA', layer: 'chunked' });
  expect(await codeOf(parent.read())).toBe('CLOSED');
});

test('an abort passes both ways, and closing the parent closes the section', async () => {
  const first = manual();
  await (await first.section(5)).abort('enough');
  expect(await failure(first.read())).toMatchObject({ code: 'CLOSED', cause: 'enough' });

  const second = manual();
  const waiting = failure((await second.section(5)).read());
  await second.abort('enough');
  expect(await waiting).toBe('enough');

  const third = manual();
  const [input, output] = [await third.section(5), await third.section(chunked(), { direction: 'write' })];
  const read = failure(input.read());
  await output.write('a');
  await third.close();
  expect([(await read).code, output.writable, third.base.written()]).toEqual([
    'CLOSED',
    false,
    '1\r\na\r\n0\r\n\r\n',
  ]);
});

test('a close waits for the rest, and calls on the parent wait for that close', async () => {
  const parent = manual();
  const section = await parent.section(4);
  const read = failure(section.read());
  const closed = section.close();
  const next = parent.readLine();
  expect([(await read).code, await stateOf(closed), await stateOf(next)]).toEqual([
    'CLOSED',
    'pending',
    'pending',
  ]);
  parent.base.feed('ab', 'cdNEXT\n');
  expect(await next).toBe('NEXT');
});

test('a layer under the parent is still popped exactly', async () => {
  const parent = scripted('bcd|RAW');
  const counted = await parent.push(counter({ exact: true }));
  await parent.push(rot(1));
  await (await parent.section(compose([until('|'), rot(0)]))).close();
  await parent.pop();
  expect([counted.bytesRead, await readText(parent)]).toEqual([4, 'RAW']);
});

test('a count on a file is passed over by a seek, also inside another section, and so is a skip', async () => {
  const path = join(scratchFolder(), 'sparse');
  const size = 2 ** 33;
  writeFileSync(path, '');
  truncateSync(path, 3 * size);
  writeFileSync(path, 'END', { flag: 'a' });
  const file = await openFile(path);
  await (await file.section(size)).close();
  const outer = await file.section(size + 1);
  await (await outer.section(size)).close();
  expect((await outer.readAll()).length).toBe(1);
  await outer.close();
  await file.skip(size - 1);
  expect(await readText(file)).toBe('END');
  expect(file.inspect().stack[0].bytesRead).toBeLessThan(2 ** 23);
  await file.seek(0);
  expect(await failure(file.skip(4 * size))).toMatchObject({ code: 'TRUNCATED', offset: 0 });
  await file.close();
});

test('wrong bounds are refused', async () => {
  const parent = openMemory('abc');
  await expect(parent.section(-1)).rejects.toThrow(RangeError);
  await expect(parent.section(2n)).rejects.toThrow(/bigint 2n; convert/);
  await expect(parent.section('5')).rejects.toThrow(/the string "5"/);
  await expect(parent.section(lines())).rejects.toThrow(/framing/);
  await expect(parent.section(1, { direction: 'both' })).rejects.toThrow(RangeError);
  expect(await codeOf(parent.section({ write: (data) => data }))).toBe('MODE');
  expect(await readText(parent)).toBe('abc');
});

// The model: a tree of texts and sections, of which a reader takes only the first few items.
const text = fc.string({ unit: fc.constantFrom('a', 'b', 'c'), maxLength: 8 });
const { items } = fc.letrec((tie) => ({
  items: fc.array(fc.oneof({ maxDepth: 3 }, text, tie('section')), { maxLength: 4 }),
  section: fc.record({
    bound: fc.constantFrom('count', 'chunked', 'until'),
    items: tie('items'),
    taken: fc.nat(4),
    awaited: fc.boolean(),
  }),
}));
const boundOf = (node, size, depth) =>
  ({ count: () => size, chunked, until: () => until(`<${depth}>`) })[node.bound]();

/** Writes the items through sections. Each section's size is found by writing it alone first. */
async function writeItems(channel, list, depth) {
  const pending = [];
  for (const node of list) {
    if (typeof node === 'string') pending.push(channel.write(node));
    else {
      node.size ??= (await encode(node.items, depth + 1)).length;
      const section = await channel.section(boundOf(node, node.size, depth), { direction: 'write' });
      pending.push(
        writeItems(section, node.items, depth + 1).then(
          (inner) => void pending.push(...inner, section.close()),
        ),
      );
      await pending.at(-1);
      if (node.awaited) await Promise.all(pending);
    }
  }
  return pending;
}

async function encode(list, depth) {
  const channel = scripted();
  await Promise.all([...(await writeItems(channel, list, depth)), channel.close()]);
  return channel.base.written();
}

async function readItems(channel, list, depth, checks) {
  for (const node of list) {
    if (typeof node === 'string')
      checks.push(channel.readExactly(node.length).then((data) => expect(`${data}`).toBe(node)));
    else {
      const section = await channel.section(boundOf(node, node.size, depth));
      await readItems(section, node.items.slice(0, node.taken), depth + 1, checks);
      checks.push(section.close());
      if (node.awaited) await Promise.all(checks);
    }
  }
}

test('nested sections give back what was written, at any chunking, awaited or not', async () => {
  const style = fc.constantFrom('now', 'promise', 'slow');
  await fc.assert(
    fc.asyncProperty(items, fc.integer({ min: 1, max: 30 }), style, async (tree, size, answer) => {
      const list = [...structuredClone(tree), 'END'];
      const chunks = cut(await encode(list, 0), size);
      const channel = manual({ read: () => STYLES[answer](chunks.shift() ?? null), waitsForPeer: false });
      const checks = [];
      await readItems(channel, list, 0, checks);
      await Promise.all(checks);
      expect(await channel.read()).toBe(null);
    }),
    { numRuns: Number(process.env.CHANSTACK_FUZZ_RUNS ?? 300) },
  );
});
