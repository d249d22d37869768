import { join } from 'node:path';
import { connect, listen } from 'chanstack';
import { connectComm, listenComm } from 'chanstack/comm';
import { openReplay } from 'chanstack/trace';
import { expect, test } from 'vitest';
import { scratchFolder } from '../support/files.js';
import { shell, start } from './support.js';

async function spyOn(server, ...flags) {
  const spy = start(['spy', '--listen', '0', '--to', `tcp:${server.address.port}`, ...flags]);
  const port = await spy.port();
  async function report() {
    await expect.poll(() => spy.stdout, { timeout: 20_000 }).toContain('closed');
    spy.child.kill('SIGINT');
    expect(await spy.status).toBe(0);
    return spy.stdout.trimEnd().split('\n');
  }
  return { port, report };
}

const echoServer = () =>
  listen({ port: 0 }, (channel) => channel.copyTo(channel).then(() => channel.close()));

async function echoThrough(port, data) {
  await using channel = await connect({ port });
  await Promise.all([channel.write(data), channel.end()]);
  expect(await channel.readAll()).toEqual(Buffer.from(data));
}

test('shows comm messages, the hello too', async () => {
  await using server = await listenComm({ port: 0 }, (script) => script.toUpperCase());
  const { port, report } = await spyOn(server, '--framing', 'comm');
  const peer = await connectComm({ port }, { port: 7 });
  expect((await peer.eval('hi')).text).toBe('HI');
  await peer.close();
  expect(await report()).toEqual(
    expect.arrayContaining([
      '#1 > "{3 2} 7"',
      '#1 > ["send","1","hi"]',
      '#1 < ["reply","1","return -code 0 HI"]',
    ]),
  );
});

test('shows a hex dump by default, and the counts at the end', async () => {
  await using server = await echoServer();
  const { port, report } = await spyOn(server);
  await echoThrough(port, 'A\n');
  expect((await report()).map((line) => line.replace(/ +/g, ' '))).toEqual([
    '#1 > 00000000 41 0a |A.|',
    '#1 < 00000000 41 0a |A.|',
    '#1 closed: 2 bytes >, 2 bytes <',
  ]);
});

test('escapes control characters, and falls back to hex without changing a byte', async () => {
  await using server = await echoServer();
  const { port, report } = await spyOn(server, '--framing', 'lines');
  await echoThrough(port, Buffer.concat([Buffer.from('\x1b[2J\x9b\u202e\n'), Buffer.of(0xff, 0x0a)]));
  expect((await report()).filter((line) => line.startsWith('#1 >'))).toEqual([
    String.raw`#1 > "\u001b[2J\x9b\u{202e}"`,
    expect.stringMatching(/cannot decode .*UTF-8/),
    expect.stringMatching(/00000000 {2}ff 0a/),
  ]);
});

test('says so when the server cannot be reached', async () => {
  const server = await echoServer();
  const { port, report } = await spyOn(server);
  await server.close();
  await expect(connect({ port }).then((channel) => channel.read())).rejects.toMatchObject({
    code: 'ECONNRESET',
  });
  expect(await report()).toEqual([expect.stringContaining('ECONNREFUSED')]);
});

test('passes a reset on, in either direction', async () => {
  const accepted = [];
  await using server = await listen({ port: 0 }, (channel) => void accepted.push(channel));
  const { port, report } = await spyOn(server);
  for (const order of ['slice', 'reverse']) {
    const client = await connect({ port });
    await expect.poll(() => accepted.length, { timeout: 20_000 }).toBe(1);
    const [failing, other] = [client, accepted.pop()][order]();
    await failing.write('a\n');
    await other.readLine();
    await failing.abort();
    await expect(other.read()).rejects.toMatchObject({ code: 'ECONNRESET' });
    await other.abort();
  }
  expect(await report()).toContainEqual(expect.stringMatching(/^#1 closed \(.*ECONNRESET/));
});

test('--time dates each line, and jsonLines keeps the digits of a large number', async () => {
  await using server = await echoServer();
  const { port, report } = await spyOn(server, '--time', '--framing', 'jsonLines');
  await echoThrough(port, '{"id": 1234567890123456789}\n');
  expect((await report()).map((line) => line.replace(/^\d\d:\d\d:\d\d\.\d{3} #1/, 'TIME'))).toEqual([
    'TIME > {"id":1234567890123456789}',
    'TIME < {"id":1234567890123456789}',
    'TIME closed: 28 bytes >, 28 bytes <',
  ]);
});

test('--record writes a file for each connection, from which the server can be replayed', async () => {
  const folder = scratchFolder();
  await using server = await listen({ port: 0 }, async (channel) => {
    await channel.write(`got ${await channel.readLine()}`);
    await channel.close();
  });
  const spy = start(
    ['spy', '--listen', '0', '--to', String(server.address.port), '--record', 'talk.pcapng'],
    { cwd: folder },
  );
  async function ask(opening, word) {
    await using channel = await opening;
    await channel.write(`${word}\n`);
    expect(String(await channel.readAll())).toBe(`got ${word}`);
  }
  for (const word of ['one', 'two']) await ask(connect({ port: await spy.port() }), word);
  await expect.poll(() => spy.stdout.match(/closed:/g)?.length, { timeout: 20_000 }).toBe(2);
  await ask(openReplay(join(folder, 'talk.pcapng')), 'one');
  await ask(openReplay(join(folder, 'talk-2.pcapng')), 'two');
  expect(shell('chanstack spy --listen 0 --to 1 --record no/such/file').stderr).toMatch(/ENOENT.*no\/such/);
});

test('refuses to relay to itself, under any name', async () => {
  const server = await echoServer();
  const { port } = server.address;
  await server.close();
  for (const flags of [`--listen ${port} --to localhost:${port}`, '--listen unix:s --to unix:./s']) {
    const { status, stderr } = shell(`chanstack spy ${flags}`, { cwd: scratchFolder() });
    expect([status, stderr]).toEqual([1, expect.stringContaining('where the spy itself listens')]);
  }
});

test('undoes layers before a framing, and shows in hex what follows their end', async () => {
  await using server = await echoServer();
  const { port, report } = await spyOn(server, '--decode', 'chunked', '--framing', 'lengthPrefixed:u8');
  await echoThrough(port, Buffer.from('2\r\n\x02h\r\n3\r\ni\x01\xff\r\n0\r\n\r\nZ', 'latin1'));
  expect((await report()).filter((line) => line.startsWith('#1 <'))).toEqual([
    '#1 < "hi"',
    '#1 < hex ff',
    '#1 < the decoded stream has ended; the rest is in hex',
    expect.stringMatching(/00000000 {2}5a /),
  ]);
});
