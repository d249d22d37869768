// Recordings, as Wireshark's tshark reads them.
import { execFile } from 'node:child_process';
import { once } from 'node:events';
import { readFileSync, statSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:https';
import { networkInterfaces } from 'node:os';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { connect, listen, openMemory, openPair, openProcess } from 'chanstack';
import { checkLayer } from 'chanstack/testing';
import { tls } from 'chanstack/tls';
import { openReplay, record } from 'chanstack/trace';
import { expect, onTestFinished, test } from 'vitest';
import { readText } from '../support/channels.js';
import { root, scratchFolder } from '../support/files.js';
import { testWith } from '../support/peers.js';
import { pemFiles, selfSigned, tlsOptions } from '../support/tls.js';
import { noise, readToFault } from '../transforms/helpers.js';

const run = promisify(execFile);
const newPath = () => join(scratchFolder(), 'recording.pcapng');
const hasIPv6 = Object.values(networkInterfaces()).some((list) =>
  list.some(({ address }) => address === '::1'),
);
const [FIN, SYN, RST] = [1, 2, 4];

/** tshark is slow to start, so it reads several recordings as one file. One row of `fields` for each packet. */
async function tshark(paths, fields, ...flags) {
  const all = newPath();
  writeFileSync(all, Buffer.concat(paths.map((path) => readFileSync(path))));
  const args = ['-n', '-r', all, '-T', 'fields', ...fields.flatMap((field) => ['-e', field]), ...flags];
  const { stdout } = await run('tshark', args, { maxBuffer: 2 ** 27 });
  return stdout.split('\n').flatMap((row) => (row ? [row.split('\t')] : []));
}

/** What tshark finds in a recording. It must find no fault. */
async function conversation(path) {
  const faults = ['_ws.malformed', 'tcp.analysis.flags'];
  const fields = [
    '_ws.col.Source',
    'tcp.srcport',
    'frame.packet_flags_direction',
    'tcp.flags',
    'tcp.payload',
  ];
  const checks = [
    '-o',
    'tcp.check_checksum:TRUE',
    '-o',
    'ip.check_checksum:TRUE',
    '-d',
    'tcp.port==1-65535,data',
  ];
  const sums = ['tcp.checksum.status', 'ip.checksum.status'];
  const rows = await tshark([path], [...fields, ...faults, ...sums], ...checks);
  expect(rows.filter((row) => !/^,,1,1?$/.test(row.slice(fields.length).join()))).toEqual([]);
  const side = (direction) => {
    const own = rows.filter((row) => Number(row[2]) === direction);
    const ends = own.map((row) => Number(row[3]) & (FIN | RST)).filter(Boolean);
    return { from: `${own[0][0]} ${own[0][1]}`, data: own.map((row) => row[4]).join(''), ends };
  };
  expect(Number(rows[0][3])).toBe(SYN);
  return { opener: Number(rows[0][2]) === 2 ? 'local' : 'remote', local: side(2), remote: side(1) };
}

const question = noise(1_300_001);
const answer = Buffer.from('an answer');

for (const [name, addressOf] of Object.entries({
  IPv4: () => ({ port: 0 }),
  ...(hasIPv6 && { IPv6: () => ({ port: 0, host: '::1' }) }),
  'a Unix socket': () => ({ path: join(scratchFolder(), 'socket') }),
})) {
  testWith('tshark')(`tshark reads both ends of a connection over ${name}`, async () => {
    const [ofClient, ofServer] = [newPath(), newPath()];
    let served: Promise<void>;
    async function serve(channel) {
      await channel.push(record(ofServer));
      await channel.readAll();
      await channel.write(answer);
      await channel.close();
    }
    await using server = await listen(addressOf(), (channel) => (served = serve(channel)));
    const channel = await connect(server.address);
    const {
      localAddress = '192.0.2.1',
      localPort = 49152,
      remoteAddress = '192.0.2.2',
      remotePort = 49153,
    } = channel.base;
    await channel.push(record(ofClient));
    await Promise.all([channel.write(question), channel.end(), channel.readAll()]);
    await Promise.all([channel.close(), served]);

    const asking = { from: `${localAddress} ${localPort}`, data: question.toString('hex'), ends: [FIN] };
    const answering = { from: `${remoteAddress} ${remotePort}`, data: answer.toString('hex'), ends: [FIN] };
    expect(await Promise.all([ofClient, ofServer].map(conversation))).toEqual([
      { opener: 'local', local: asking, remote: answering },
      { opener: 'remote', local: answering, remote: asking },
    ]);
  });
}

testWith('tshark')("tshark reads a child's pipes", async () => {
  const path = newPath();
  const cat = await openProcess('cat', []);
  await cat.push(record(path));
  for (let round = 0; round < 600; round++) await cat.write('x');
  await cat.end();
  await cat.readAll();
  await cat.close();
  const both = { data: '78'.repeat(600), ends: [FIN] };
  expect(await conversation(path)).toMatchObject({ opener: 'local', local: both, remote: both });
});

testWith('tshark')('an abort is a reset, in the recordings of both ends', async () => {
  const [ofClient, ofServer] = [newPath(), newPath()];
  await using server = await listen({ port: 0 }, async (channel) => {
    await channel.push(record(ofServer));
    await channel.read();
    await channel.abort();
  });
  const channel = await connect(server.address);
  await channel.push(record(ofClient));
  await channel.write('hello');
  await expect(channel.read()).rejects.toMatchObject({ code: 'ECONNRESET' });
  await channel.close().catch(() => {});
  expect(await Promise.all([ofClient, ofServer].map(conversation))).toMatchObject([
    { local: { ends: [] }, remote: { ends: [RST] } },
    { local: { ends: [RST] }, remote: { ends: [] } },
  ]);

  await using replay = await openReplay(ofClient);
  await replay.write('hello');
  await expect(replay.read()).rejects.toMatchObject({ code: 'ECONNRESET' });
});

testWith('tshark', 'curl')('tshark decrypts HTTPS from the file alone, as client and as server', async () => {
  const identity = selfSigned();
  const https = createServer(identity, (_, response) => response.end('hello')).listen(0, '127.0.0.1');
  onTestFinished(() => void https.close());
  await once(https, 'listening');
  const paths = [];

  async function secure(channel, options) {
    paths.push(newPath());
    const { keylog } = await channel.push(record(paths.at(-1)));
    await channel.push(tls({ ...options, keylog }));
  }

  for (const maxVersion of ['TLSv1.2', 'TLSv1.3']) {
    const channel = await connect({ port: https.address().port });
    await secure(channel, { ca: identity.cert, maxVersion });
    await channel.write(`GET /client/${maxVersion} HTTP/1.1\r\nHost: localhost\r\n\r\n`);
    await channel.readUntil('hello');
    await channel.close();

    let served: Promise<void>;
    async function serve(channel) {
      await secure(channel, { ...identity, isServer: true, maxVersion });
      await channel.readUntil('\r\n\r\n');
      await channel.write('HTTP/1.1 201 Created\r\nContent-Length: 0\r\n\r\n');
      await channel.close();
    }
    await using server = await listen({ port: 0 }, (channel) => (served = serve(channel)));
    const url = `https://127.0.0.1:${server.address.port}/server/${maxVersion}`;
    await run('curl', ['-sS', '--noproxy', '*', '--cacert', pemFiles(identity).cert, url]);
    await served;
  }
  const fields = ['http.request.uri', 'http.response.code'];
  const rows = await tshark(
    paths,
    fields,
    '-d',
    'tcp.port==1-65535,tls',
    '-d',
    'tls.port==1-65535,http',
    '-Y',
    'http',
  );
  expect(rows.map((row) => row.join('')).join(' ')).toBe(
    '/client/TLSv1.2 200 /server/TLSv1.2 201 /client/TLSv1.3 200 /server/TLSv1.3 201',
  );
});

testWith('tshark')('tshark decrypts each of many sessions on one connection', async () => {
  const { server, client } = tlsOptions();
  const path = newPath();
  const [near, far] = openPair();
  const { keylog } = await near.push(record(path));
  const targets = Array.from({ length: 8 }, (_, round) => `/${round}`);
  for (const target of targets) {
    await Promise.all([near.push(tls({ ...client, keylog })), far.push(tls(server))]);
    await near.write(`GET ${target} HTTP/1.1\r\n\r\n`);
    await Promise.all([near.pop(), far.pop()]);
    await far.readUntil('\r\n\r\n');
  }
  await near.close();
  const rows = await tshark(
    [path],
    ['http.request.uri'],
    '-d',
    'tcp.port==49153,tls',
    '-d',
    'tls.port==49153,http',
    '-Y',
    'http',
  );
  expect(rows.flat()).toEqual(targets);
});

test('it holds plain text only over TLS, and keys only through keylog', async () => {
  const { server, client } = tlsOptions();
  const [under, over] = [newPath(), newPath()];
  const [near, far] = openPair();
  await near.push(record(under));
  await Promise.all([near.push(tls(client)), far.push(tls(server))]);
  await near.push(record(over));
  await near.write('a password');
  await near.close();
  expect(readFileSync(under, 'latin1')).not.toMatch(/password|SECRET|CLIENT_RANDOM/);
  expect(readFileSync(over, 'latin1')).toMatch(/a password/);
});

test('the file is owner-only, also if it was there before', async () => {
  const [fresh, old] = [newPath(), newPath()];
  writeFileSync(old, 'old', { mode: 0o644 });
  await using channel = openMemory();
  for (const path of [fresh, old]) {
    await channel.push(record(path));
    expect(statSync(path).mode & 0o777).toBe(0o600);
  }
});

test('it passes the kit', async () => {
  const path = newPath();
  await expect(checkLayer(() => record(path), { samples: ['', 'abc'] })).resolves.toBeUndefined();
});

test('a file that cannot be made refuses the push, and the channel goes on', async () => {
  const channel = openMemory('abc');
  const pushed = channel.push(record(join(newPath(), 'file')));
  await expect(pushed).rejects.toMatchObject({ code: 'ENOENT' });
  expect(await readText(channel)).toBe('abc');
  expect(() => record(undefined)).toThrow(TypeError);
});

test.each([
  ['the process is killed', '', "process.kill(process.pid, 'SIGKILL')", ''],
  [
    'the file cannot grow',
    'ulimit -f 20;',
    'await channel.read().catch((e) => console.log(e.layer, e.cause.code))',
    'record EFBIG\n',
  ],
])('when %s, the recording is good up to there', async (_, limit, last, printed) => {
  const path = newPath();
  const program = `
    import { createChannel } from 'chanstack';
    import { record } from 'chanstack/trace';
    const chunks = [Buffer.from('good'), Buffer.alloc(50_000)];
    const channel = createChannel({ read: () => chunks.shift() });
    await channel.push(record(process.argv[1]));
    await channel.read();
    ${last}`;
  const args = [
    '-c',
    `${limit} exec "$@"`,
    'sh',
    process.execPath,
    '--input-type=module',
    '-e',
    program,
    path,
  ];
  const { stdout } = await run('sh', args, { cwd: root }).catch((error) => error);
  expect(stdout).toBe(printed);
  await using replay = await openReplay(path);
  const { data, error } = await readToFault(replay);
  expect([String(data), error.code]).toEqual(['good', 'TRUNCATED']);
});
