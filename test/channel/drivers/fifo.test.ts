import { spawn } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { closeSync, openSync, readdirSync, writeFileSync, writeSync } from 'node:fs';
import { join } from 'node:path';
import { gzip, lines, openFifo, openFile, openMemory } from 'chanstack';
import { kvFraming } from 'chanstack/kv';
import { expect, test } from 'vitest';
import { readText } from '../../support/channels.js';
import { scratchFolder } from '../../support/files.js';
import { failure, runNode, stateOf } from '../support.js';
import { fifos } from './support.js';

const shell = (script, ...args) => spawn('sh', ['-c', script, 'sh', ...args], { stdio: 'ignore' });

test('a peer may come late, and open its reading end first', async () => {
  const [read, write] = fifos(2);
  const channel = await openFifo({ read, write });
  const greeting = channel.readLine();
  expect(await stateOf(greeting)).toBe('pending');
  shell('exec <"$1" >"$2"; echo hello; exec cat', write, read);
  expect(await greeting).toBe('hello');
  const data = randomBytes(1_000_000);
  const [echo] = await Promise.all([channel.readAll(), channel.write(data), channel.end()]);
  expect(echo.equals(data)).toBe(true);
  await channel.close();
});

test('with reopen, records of any size take turns, under a transform too, and leak no descriptor', async () => {
  const [there, back] = fifos(2);
  const before = readdirSync('/dev/fd').length;
  const channels = [
    await openFifo({ read: back, write: there, reopen: true }),
    await openFifo({ read: there, write: back, reopen: true }),
  ];
  for (const channel of channels) await channel.push(gzip());
  const [client, server] = await Promise.all(channels.map((channel) => channel.push(kvFraming())));
  const served = failure(server.forEach(server.write.bind(server)));
  for (let i = 0; i < 100; i++) {
    const record = { text: randomBytes(i % 25 === 0 ? 200_000 : i).toString('hex') };
    await client.write(record);
    expect(await client.receive()).toEqual(record);
  }
  for (const channel of channels) await channel.close();
  expect(await served).toMatchObject({ code: 'CLOSED' });
  await expect.poll(() => readdirSync('/dev/fd').length).toBeLessThanOrEqual(before + 1);
});

test('writers that do not wait their turn may run together, but lose nothing', async () => {
  const [read] = fifos(1);
  const channel = await openFifo({ read, reopen: true });
  shell('i=0; while [ $i -lt 300 ]; do printf x >"$1"; i=$((i+1)); done; printf . >"$1"', read);
  let text = '';
  while (!text.endsWith('.')) text += await readText(channel);
  expect(text).toBe(`${'x'.repeat(300)}.`);
  await channel.close();
});

test('a reader that leaves gives EPIPE', async () => {
  const [write] = fifos(1);
  const channel = await openFifo({ write });
  shell('head -c 1 "$1"', write);
  await expect(channel.write(Buffer.alloc(1_000_000))).rejects.toMatchObject({ code: 'EPIPE' });
  await expect(channel.close()).rejects.toMatchObject({ code: 'EPIPE' });
});

test('FIFOs without a peer hold up neither file I/O nor the exit', async () => {
  const paths = fifos(16);
  const { status, stdout } = await runNode(`
    import { readFile } from 'node:fs/promises';
    import { openFifo, openFile } from 'chanstack';
    const paths = ${JSON.stringify(paths)};
    const readers = await Promise.all(paths.slice(0, 8).map((path) => openFile(path)));
    const writers = await Promise.all(paths.slice(8).map((write) => openFifo({ write })));
    for (const channel of readers) channel.read().catch(() => {});
    for (const channel of writers) channel.write('x');
    console.log(JSON.parse(await readFile('package.json')).name);
    await Promise.allSettled([...readers, ...writers].map((c) => c.close({ signal: AbortSignal.timeout(10) })));`);
  expect([status, stdout]).toEqual([0, 'chanstack\n']);
});

test('a path that is missing or no FIFO is refused', async () => {
  const path = join(scratchFolder(), 'plain');
  await expect(openFifo({ read: path })).rejects.toMatchObject({ code: 'ENOENT' });
  await expect(openFile(path)).rejects.toMatchObject({ code: 'ENOENT' });
  writeFileSync(path, '');
  await expect(openFifo({ write: path })).rejects.toThrow(/plain is not a FIFO/);
});

test.each([
  ['an empty write and a close', (channel) => channel.write('').then(() => channel.close())],
  ['an end', (channel) => channel.end()],
  [
    'an empty copy and a close',
    (channel) =>
      openMemory()
        .copyTo(channel)
        .then(() => channel.close()),
  ],
])('after %s, a late reader sees the end', async (_, finish) => {
  const [path] = fifos(1);
  const channel = await openFile(path, 'w');
  const finished = finish(channel);
  expect(await stateOf(finished)).toBe('pending');
  expect(await once(shell('cat "$1"', path), 'exit')).toEqual([0, null]);
  await finished;
  await channel.close();
});

test('that wait can be given up, and a channel that was never written to does not wait', async () => {
  const [write] = fifos(1);
  await (await openFifo({ write })).close();
  const channel = await openFifo({ write });
  await channel.write('');
  await expect(channel.close({ signal: AbortSignal.timeout(5) })).rejects.toMatchObject({
    name: 'TimeoutError',
  });
});

test('each later writer is read too, and between them it is the end', async () => {
  const [read] = fifos(1);
  await using channel = await openFifo({ read });
  for (const word of ['one', 'two', 'three']) {
    await once(shell('echo "$2" >"$1"', read, word), 'exit');
    expect([await readText(channel), await channel.read()]).toEqual([`${word}\n`, null]);
  }
  const writer = openSync(read, 'w');
  const line = channel.readLine();
  expect(await stateOf(line)).toBe('pending');
  writeSync(writer, 'slow\n');
  closeSync(writer);
  expect([await line, await channel.read()]).toEqual(['slow', null]);
});

test("two writers' short lines are never torn", async () => {
  const [path] = fifos(1);
  await using reader = await openFifo({ read: path });
  const writers = [await openFifo({ write: path }), await openFifo({ write: path })];
  const texts = ['a'.repeat(98), 'b'.repeat(76)];
  const written = writers.map(async (writer, which) => {
    for (let i = 0; i < 10_000; i++) await writer.write(`${texts[which]}\n`);
    await writer.close();
  });
  const counts = {};
  await (await reader.push(lines())).forEach((line) => {
    counts[line] = (counts[line] ?? 0) + 1;
  });
  await Promise.all(written);
  expect(counts).toEqual({ [texts[0]]: 10_000, [texts[1]]: 10_000 });
});

test('with waitForReader, a late reader sees the end of a channel that was never written to', async () => {
  const [write] = fifos(1);
  const closed = (await openFifo({ write, waitForReader: true })).close();
  expect(await stateOf(closed)).toBe('pending');
  expect(await once(shell('cat "$1"', write), 'exit')).toEqual([0, null]);
  await closed;
});

test('where the platform says macOS, FIFOs are polled, and their ends are seen', async () => {
  const { stdout, stderr } = await runNode(`
    import net from 'node:net';
    const { stdout } = process;
    Object.defineProperty(process, 'platform', { value: 'darwin' });
    net.Socket = function () { throw new Error('kqueue would miss the end'); };
    const { openFifo } = await import('chanstack');
    const [path] = ${JSON.stringify(fifos(1))};
    const reader = await openFifo({ read: path, reopen: true });
    for (const size of [5, 1_000_000, 0]) {
      // A writer that says nothing is seen only if a poll finds it there, so that one comes before the read.
      const early = size > 0 && reader.readAll();
      const writer = await openFifo({ write: path });
      const all = early || reader.readAll();
      await writer.write(Buffer.alloc(size));
      await writer.close();
      stdout.write((await all).length + ' ');
    }
    const waiting = reader.read().catch((error) => error.code);
    await reader.close();
    stdout.write(await waiting);`);
  expect([stdout, stderr]).toEqual(['5 1000000 0 CLOSED', '']);
});
