import { execFileSync } from 'node:child_process';
import {
  appendFileSync,
  closeSync,
  openSync,
  readdirSync,
  renameSync,
  rmSync,
  statSync,
  symlinkSync,
  writeFileSync,
  writeSync,
} from 'node:fs';
import { dirname, join } from 'node:path';
import { gzipSync } from 'node:zlib';
import { base64, counter, encoding, gzip, lines, openFile, rot } from 'chanstack';
import fc from 'fast-check';
import { expect, onTestFinished, test, vi } from 'vitest';
import { scratchFolder } from '../../support/files.js';
import { testWith } from '../../support/peers.js';
import { failure, runNode, stateOf, turn } from '../support.js';
import { fifos, fileWith } from './support.js';

const setTimeoutAsIs = setTimeout;
const follow = (path) => openFile(path, 'r', { follow: true });

/** Reads a line, which must not come before `change` has been made. */
async function lineAfter(channel, change) {
  const line = channel.readLine();
  expect(await stateOf(line)).toBe('pending');
  change();
  return line;
}

test.each([
  ['a line', [], 'abc', 'def\n', 'abcdef'],
  ['a group of base64', [base64], 'YWJjZG', 'VmCg==', 'abcdef'],
  ['a character', [() => encoding('shift_jis')], Buffer.of(0x82), Buffer.of(0xa0, 0x0a), 'あ'],
])('%s that is appended in two halves is whole', async (_, layers, first, second, expected) => {
  const path = fileWith(first);
  await using channel = await follow(path);
  for (const layer of layers) await channel.push(layer());
  expect(await lineAfter(channel, () => appendFileSync(path, second))).toBe(expected);
});

test('a truncated file is read from its start, also if it has grown past the old position', async () => {
  const path = fileWith('the first line\n');
  await using channel = await follow(path);
  await channel.readLine();
  expect(await lineAfter(channel, () => writeFileSync(path, 'short\n'))).toBe('short');
  writeFileSync(path, 'longer than all before it\n');
  expect(await channel.readLine()).toBe('longer than all before it');
});

test('a rotated file is read to its end, for as long as its writer stays there', async () => {
  const path = fileWith('one\n');
  await using channel = await follow(path);
  await channel.readLine();
  renameSync(path, `${path}.1`);
  expect(await lineAfter(channel, () => appendFileSync(`${path}.1`, 'two\n'))).toBe('two');
  writeFileSync(path, '');
  expect(await lineAfter(channel, () => appendFileSync(`${path}.1`, 'three\nfo'))).toBe('three');
  expect(await lineAfter(channel, () => appendFileSync(path, 'ur\n'))).toBe('four');
  rmSync(path);
  expect(await lineAfter(channel, () => writeFileSync(path, 'five\n'))).toBe('five');
});

test('a reader that falls behind gets files that have come and gone, and the close releases them', async () => {
  const descriptors = () => readdirSync('/dev/fd').length;
  const path = fileWith('0\n');
  const channel = await follow(path);
  const before = descriptors();
  for (let i = 1; i <= 3; i++) {
    rmSync(path);
    writeFileSync(path, `${i}\n`);
    await expect.poll(descriptors, { interval: 2, timeout: 20_000 }).toBe(before + i);
  }
  for (const line of '012') expect(await channel.readLine()).toBe(line);
  await channel.close();
  expect(descriptors()).toBe(before - 1);
});

test('a link is followed to each file that it names', async () => {
  const link = join(scratchFolder(), 'current');
  const [first, second] = [fileWith(''), fileWith('two\n')];
  symlinkSync(first, link);
  await using channel = await follow(link);
  expect(await lineAfter(channel, () => appendFileSync(first, 'one\n'))).toBe('one');
  symlinkSync(second, `${link}.new`);
  expect(await lineAfter(channel, () => renameSync(`${link}.new`, link))).toBe('two');
});

test('a seek skips what is there already', async () => {
  const path = fileWith('old\n');
  await using channel = await follow(path);
  expect([await channel.seek(100), await channel.seek(0, 'end')]).toEqual([4, 4]);
  expect(await lineAfter(channel, () => appendFileSync(path, 'new\n'))).toBe('new');
  expect(await channel.tell()).toBe(8);
});

test('a wait holds up no push, pop or close', async () => {
  const path = fileWith('');
  const channel = await follow(path);
  await channel.push(counter());
  const line = channel.readLine();
  await channel.pop();
  await channel.push(rot(13));
  appendFileSync(path, 'nop\n');
  expect(await line).toBe('abc');
  const next = failure(channel.readLine());
  await stateOf(next);
  await channel.close();
  expect((await next).code).toBe('CLOSED');
});

test('nor does it hold up a seek, and the read goes on from there', async () => {
  await using channel = await follow(fileWith('again\n'));
  await channel.readLine();
  const line = channel.readLine();
  expect([await channel.tell(), await channel.seek(1), await line]).toEqual([6, 1, 'gain']);
});

test('a seek or tell does not wait for the next look at the file', async () => {
  const timers = vi.spyOn(globalThis, 'setTimeout');
  const withoutLooks = (callback, ms) => setTimeoutAsIs(callback, ms === 500 ? 1e6 : ms);
  onTestFinished(() => void timers.mockRestore());
  timers.mockImplementation(withoutLooks);
  await using channel = await follow(fileWith('again\n'));
  await channel.readLine();
  const line = channel.readLine();
  // The first is called before the wait has begun, and the second during it.
  expect(await channel.tell()).toBe(6);
  timers.mockClear();
  while (!timers.mock.calls.some(([, ms]) => ms === 500)) await turn();
  expect([await channel.seek(1), await line]).toEqual([1, 'gain']);
});

test('a wait keeps the process alive, until its signal ends it', async () => {
  const { status, stdout } = await runNode(`
    import { openFile } from 'chanstack';
    const channel = await openFile(${JSON.stringify(fileWith(''))}, 'r', { follow: true });
    await channel.read({ signal: AbortSignal.timeout(50) }).catch((error) => console.log(error.name));`);
  expect([status, stdout]).toEqual([0, 'TimeoutError\n']);
});

test('only a regular file that is there can be followed, and only for reading', async () => {
  const path = fileWith('kept');
  await expect(openFile(path, 'w', { follow: true })).rejects.toThrow(/for reading only/);
  await expect(follow(`${path}.missing`)).rejects.toMatchObject({ code: 'ENOENT' });
  for (const other of [dirname(path), ...fifos(1)])
    await expect(follow(other)).rejects.toThrow(/not a regular file/);
});

for (const method of ['create', 'copytruncate']) {
  testWith('logrotate')(`a log in UTF-16 is followed through logrotate's ${method}`, async () => {
    const path = fileWith('');
    const config = `${path}.conf`;
    writeFileSync(config, `${path} {\nrotate 1\ncompress\n${method}\n}\n`, { mode: 0o600 });
    await using channel = await follow(path);
    await channel.push(encoding('utf-16', { marks: 'all' }));
    for (const line of ['一', '二', '三']) {
      appendFileSync(path, `\ufeff${line}\r\n`, 'utf16le');
      expect(await channel.readLine()).toBe(line);
      execFileSync('logrotate', ['--force', '--state', `${path}.state`, config]);
      expect(statSync(path).size).toBe(0);
    }
  });
}

const FORMATS = {
  encoding: [() => [encoding('utf-16le')], (text) => Buffer.from(text, 'utf16le')],
  base64: [() => [base64()], (text) => Buffer.from(Buffer.from(text).toString('base64'))],
  gzip: [() => [gzip()], (text) => gzipSync(text)],
  'all three': [
    () => [base64(), gzip(), encoding('utf-16le')],
    (text) => Buffer.from(gzipSync(Buffer.from(text, 'utf16le')).toString('base64')),
  ],
};

test.each(Object.keys(FORMATS))(
  'a follower gets exactly the lines of a rotating log under %s',
  async (name) => {
    const [layersOf, encode] = FORMATS[name];
    const line = fc.string({ unit: fc.constantFrom(...'ab é€😀'), maxLength: 30 });
    const piece = fc.record({
      size: fc.integer({ min: 1, max: 40 }),
      after: fc.constantFrom('nothing', 'turn', 'turn', 'rename', 'remove'),
    });
    await fc.assert(
      fc.asyncProperty(
        fc.array(line, { minLength: 1 }),
        fc.array(piece, { maxLength: 20 }),
        async (sent, pieces) => {
          const path = fileWith('');
          let rest = encode([...sent, 'last', ''].join('\n'));
          await using channel = await follow(path);
          for (const layer of layersOf()) await channel.push(layer);
          const received = [];
          const followed = (async () => {
            for await (const text of await channel.push(lines())) {
              if (text === 'last') return;
              received.push(text);
            }
          })();
          for (const { size, after } of pieces) {
            appendFileSync(path, rest.subarray(0, size));
            rest = rest.subarray(size);
            if (after === 'turn') await turn();
            if (after !== 'rename' && after !== 'remove') continue;
            // Nobody could follow a file that is gone before they have had a look at it.
            await opened(path);
            if (after === 'rename') renameSync(path, `${path}.1`);
            else rmSync(path);
          }
          appendFileSync(path, rest);
          await followed;
          expect(received).toEqual(sent);
        },
      ),
      { numRuns: Number(process.env.CHANSTACK_FUZZ_RUNS ?? 25) },
    );
  },
);

/** Resolves once this process has `path` open. */
async function opened(path) {
  const { dev, ino } = statSync(path);
  const isIt = (stats) => stats?.dev === dev && stats.ino === ino;
  while (!readdirSync('/dev/fd').some((fd) => isIt(statSync(`/dev/fd/${fd}`, { throwIfNoEntry: false }))))
    await turn();
}

test.each([
  ['rotated', (path) => renameSync(path, `${path}.1`)],
  ['truncated', () => {}],
])('terminator ends a line that was cut when the file was %s, and no other', async (_, rotate) => {
  const path = fileWith('one\n{"n":2,"te');
  await using channel = await openFile(path, 'r', { follow: true, terminator: '\n' });
  const next = (text) =>
    lineAfter(channel, () => {
      rotate(path);
      writeFileSync(path, text);
    });
  expect(await channel.readLine()).toBe('one');
  expect([await next('three\n'), await channel.readLine()]).toEqual(['{"n":2,"te', 'three']);
  expect(await next('four\n')).toBe('four');
  await expect(openFile(path, 'r', { terminator: '\n' })).rejects.toThrow(/needs the option follow/);
});

test.each([
  ['has kept up', 0, '\0\0\0\x01a'],
  ['is 72 MB behind', 72_000_000, 'after\n'],
])(
  "the hole that a truncation leaves before a writer's position is passed over by a reader that %s",
  async (_, behind, text) => {
    const path = fileWith('the first line\n');
    await using channel = await follow(path);
    await channel.readLine();
    const writer = openSync(path, 'w');
    writeSync(writer, text, 15 + behind);
    closeSync(writer);
    expect(String(await channel.read())).toBe(text);
  },
);

test('NULs that start the new data are no hole, and an old hole is one only in text', async () => {
  const path = fileWith('a line that is longer than the NULs\n');
  await using channel = await follow(path);
  await channel.readLine();
  const padded = `${'\0'.repeat(20)}data\n`;
  writeFileSync(path, padded);
  await using asBytes = await follow(path);
  await using asText = await openFile(path, 'r', { follow: true, terminator: '\n' });
  const read = await Promise.all([channel, asBytes, asText].map((each) => each.read()));
  expect(read.map(String)).toEqual([padded, padded, 'data\n']);
});
