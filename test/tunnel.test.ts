// examples/tunnel.ts, with both of its ends as processes.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { connect, counter, listen, relay } from 'chanstack';
import { expect, onTestFinished, test } from 'vitest';
import { serve } from './channel/drivers/support.js';
import { failure, gate } from './channel/support.js';
import { readText } from './support/channels.js';
import { root, scratchFolder } from './support/files.js';
import { testWith } from './support/peers.js';
import { pemFiles, selfSigned } from './support/tls.js';

function start(command, ...args) {
  const child = spawn(command, args.map(String), { stdio: ['pipe', 'pipe', 'ignore'] });
  onTestFinished(() => void child.kill('SIGKILL'));
  const output = createInterface(child.stdout)[Symbol.asyncIterator]();
  const line = async () => (await output.next()).value;
  return { child, line, status: once(child, 'exit').then(([status]) => status) };
}

async function startEnd(role, nextPort, ...files) {
  const end = start(process.execPath, join(root, 'build/examples/tunnel.js'), role, 0, nextPort, ...files);
  return { ...end, port: Number(/\d+/.exec(await end.line())[0]) };
}

/** `link` counts what crosses between the two ends, for the latest connection. */
async function tunnelTo(port) {
  const { cert, key } = pemFiles(selfSigned());
  const exit = await startEnd('exit', port, cert, key);
  const tunnel = { exit };
  const tap = async (channel) => {
    tunnel.link = await channel.push(counter());
    await relay(channel, await connect({ port: exit.port }));
  };
  const { address } = await serve({ port: 0 }, tap, { onError() {} });
  return Object.assign(tunnel, { entry: await startEnd('entry', address.port, cert) });
}

async function startRedis() {
  const free = await listen({ port: 0 }, () => {});
  await free.close();
  const { port } = free.address;
  const redis = start(
    'redis-server',
    '--bind',
    '127.0.0.1',
    '--port',
    port,
    '--save',
    '',
    '--dir',
    scratchFolder(),
  );
  for (let line = ''; !/ready to accept/i.test(line); line = await redis.line()) expect(line).toBeDefined();
  return port;
}

testWith('redis-server', 'redis-cli')(
  'redis-cli converses through it, also while it shuts down',
  async () => {
    const tunnel = await tunnelTo(await startRedis());
    const { entry, exit } = tunnel;
    const cli = start('redis-cli', '-p', entry.port);
    function answer(command) {
      cli.child.stdin.write(`${command}\n`);
      return cli.line();
    }
    expect(await answer('PING')).toBe('PONG');
    const crossed = () => tunnel.link.bytesRead + tunnel.link.bytesWritten;
    const before = crossed();
    const large = 'compressible '.repeat(20_000);
    expect([await answer(`SET key "${large}"`), await answer('GET key')]).toEqual(['OK', large]);
    expect(crossed() - before).toBeLessThan(large.length / 10);

    for (const end of [entry, exit]) {
      end.child.kill('SIGTERM');
      expect(await end.line()).toMatch(/no longer listening/);
    }
    expect(await start('redis-cli', '-p', entry.port, 'PING').status).toBe(1);
    expect(await answer('INCR count')).toBe('1');
    cli.child.stdin.end();
    expect(await Promise.all([cli.status, entry.status, exit.status])).toEqual([0, 0, 0]);
  },
);

test('a half-close and a reset cross it, each way', async () => {
  let accepted;
  const server = await serve({ port: 0 }, (channel) => accepted.open(channel));
  const { entry } = await tunnelTo(server.address.port);
  async function bothEnds() {
    accepted = gate();
    const ends = await Promise.all([connect({ port: entry.port }), accepted.opened]);
    onTestFinished(() => Promise.all(ends.map((end) => end.abort())));
    return ends;
  }
  for (const order of ['slice', 'reverse']) {
    const [first, second] = (await bothEnds())[order]();
    await Promise.all([first.write('question'), first.end()]);
    await Promise.all([second.write(`${await readText(second)}, answered`), second.end()]);
    expect(await readText(first)).toBe('question, answered');

    const [failing, other] = (await bothEnds())[order]();
    await failing.write('half\n');
    expect(await other.readLine()).toBe('half');
    await failing.abort();
    expect((await failure(other.read())).code).toBe('ECONNRESET');
  }
  await server.close();
  const unserved = connect({ port: entry.port }).then((channel) => channel.read());
  expect((await failure(unserved)).code).toBe('ECONNRESET');
});
