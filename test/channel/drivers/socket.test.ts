import { once } from 'node:events';
import { existsSync, statSync, writeFileSync } from 'node:fs';
import { createConnection, createServer } from 'node:net';
import { join } from 'node:path';
import { connect, listen } from 'chanstack';
import { describe, expect, onTestFinished, test } from 'vitest';
import { readText } from '../../support/channels.js';
import { scratchFolder } from '../../support/files.js';
import { failure, gate, runNode, startNode } from '../support.js';
import { serve } from './support.js';

const socketPath = () => join(scratchFolder(), 's.sock');

async function reverse(channel) {
  await channel.write((await channel.readAll()).reverse());
  await channel.close();
}

test.each([
  ['TCP', () => ({ port: 0 })],
  ['Unix', () => ({ path: socketPath() })],
])('a %s connection can be half-closed, and still answer', async (_, address) => {
  const channel = await connect((await serve(address(), reverse)).address);
  await channel.write('abc');
  await channel.end();
  expect(await readText(channel)).toBe('cba');
  await channel.close();
});

test('a server listens on loopback, or on an owner-only socket that goes with it', async () => {
  expect((await serve({ port: 0, host: '' }, reverse)).address.host).toBe('127.0.0.1');
  const [own, shared] = [socketPath(), socketPath()];
  const server = await serve({ path: own }, reverse);
  await serve({ path: shared }, reverse, { mode: 0o660 });
  expect([own, shared].map((path) => statSync(path).mode & 0o777)).toEqual([0o600, 0o660]);
  await server.close();
  expect(existsSync(own)).toBe(false);
  await expect(connect({ path: own })).rejects.toMatchObject({ code: 'ENOENT' });
});

test('a live socket is refused with its holder, and a stale one is replaced', async () => {
  const path = socketPath();
  const { child, status } = startNode(
    `import { listen } from 'chanstack'; await listen({ path: '${path}' }, (c) => c.close()); console.log('up');`,
  );
  await once(child.stdout, 'data');
  const error = await failure(listen({ path }, reverse));
  child.kill('SIGKILL');
  await status;
  expect(error.code).toBe('EADDRINUSE');
  if (process.platform === 'linux') expect(error.message).toContain(`process ${child.pid}`);
  expect(existsSync(path)).toBe(true);
  await serve({ path }, reverse);
  await (await connect({ path })).close();
});

test('a path that is another kind of file, or too long, is refused', async () => {
  const path = socketPath();
  writeFileSync(path, 'precious');
  await expect(listen({ path }, reverse)).rejects.toThrow(/not a socket/);
  await expect(listen({ path: path + 'x'.repeat(110) }, reverse)).rejects.toThrow(/too long/);
  await expect(listen({}, reverse)).rejects.toThrow(/an address must be/);
});

test('a handler that rejects loses its channel and nothing else', async () => {
  const errors = [];
  const handler = async (channel) => {
    if ((await channel.readLine()) === 'bad') throw new Error('bad client');
    await channel.write('welcome\n');
  };
  const server = await serve({ port: 0 }, handler, { onError: (error) => errors.push(error.message) });
  const [bad, good, silent] = await Promise.all([1, 2, 3].map(() => connect(server.address)));
  await bad.write('bad\n');
  expect(await bad.read()).toBeNull();
  await good.write('good\n');
  expect(await good.readLine()).toBe('welcome');
  await server.close();
  expect([await good.read(), await silent.read(), errors]).toEqual([null, null, ['bad client']]);
  for (const channel of [bad, good, silent]) await channel.close();
});

test('closing with a greeting unread does not cost the peer our last output', async () => {
  const [received, closed] = [gate(), gate()];
  const server = await serve({ port: 0 }, async (channel) => {
    await channel.write('greeting '.repeat(20_000));
    await closed.opened;
    received.open(channel.readAll());
  });
  const channel = await connect(server.address);
  await channel.write(Buffer.alloc(1_000_000));
  await channel.close();
  closed.open();
  expect((await received.opened).length).toBe(1_000_000);
});

test.each(['', 'process.exit();'])('nor does an exit right after that close: %s', async (exit) => {
  const [greeted, exited, received] = [gate(), gate(), gate()];
  const { address } = await serve({ port: 0 }, async (channel) => {
    await channel.write('greeting '.repeat(10_000));
    greeted.open(channel.flush());
    await exited.opened;
    received.open(channel.readAll());
  });
  const { child, status } = startNode(`
    import { once } from 'node:events';
    import { connect } from 'chanstack';
    const channel = await connect({ port: ${address.port} });
    await once(process.stdin.resume(), 'end');
    await channel.write(Buffer.alloc(1_000_000));
    await channel.close();
    ${exit}`);
  await greeted.opened;
  child.stdin.end();
  exited.open(status);
  expect((await received.opened).length).toBe(1_000_000);
});

test('neither the close nor the exit waits for a silent peer', async () => {
  const sockets = [];
  const server = createServer({ allowHalfOpen: true }, (socket) => sockets.push(socket)).listen(
    0,
    '127.0.0.1',
  );
  await once(server, 'listening');
  const { stdout } = await runNode(`
    import { connect } from 'chanstack';
    await (await connect({ port: ${server.address().port} })).close();
    setImmediate(() => console.log(process.getActiveResourcesInfo().filter((kind) => /TCP|Timeout/.test(kind))));`);
  expect(stdout).toBe('[]\n');
  for (const socket of sockets) socket.destroy();
  server.close();
});

test('data before a reset is delivered, and then the reset is an error', async () => {
  const read = gate();
  const server = await serve({ port: 0 }, async (channel) => {
    await channel.write('ab');
    await read.opened;
    channel.base.resetAndDestroy();
  });
  const channel = await connect(server.address);
  await channel.readExactly(1);
  read.open();
  await once(channel.base, 'error');
  expect(String(await channel.read())).toBe('b');
  await expect(channel.read()).rejects.toMatchObject({ code: 'ECONNRESET' });
  await channel.close();
});

describe.each(['connect', 'listen'])('a peer that says no and resets, by %s', (how) => {
  /** Our channel, and a plain socket as its peer. */
  async function connection() {
    const accepted = gate();
    if (how === 'listen') {
      const { address } = await serve({ port: 0 }, accepted.open);
      const peer = createConnection(address);
      return await Promise.all([accepted.opened, once(peer, 'connect').then(() => peer)]);
    }
    const server = createServer(accepted.open).listen(0, '127.0.0.1');
    onTestFinished(() => void server.close());
    await once(server, 'listening');
    return Promise.all([connect({ port: server.address().port }), accepted.opened]);
  }

  test.each(['idle', 'reading'])('while we are %s: the line, then the reset', async (state) => {
    const [channel, peer] = await connection();
    const line = state === 'reading' ? channel.readLine() : undefined;
    peer.write('554 no\n');
    await once(peer.resetAndDestroy(), 'close');
    expect(await (line ?? channel.readLine())).toBe('554 no');
    await expect(channel.readLine()).rejects.toMatchObject({ code: 'ECONNRESET' });
    await channel.close();
  });

  test('before we write: the write fails, and the line can be read', async () => {
    const [channel, peer] = await connection();
    peer.write('554 no\n');
    await once(peer.resetAndDestroy(), 'close');
    await channel.write('HELO\n');
    expect((await failure(channel.flush())).code).toMatch(/ECONNRESET|EPIPE/);
    expect(await channel.readLine()).toBe('554 no');
    await expect(channel.readLine()).rejects.toMatchObject({ code: 'ECONNRESET' });
    await failure(channel.close());
  });

  test('or closes in good order: our writes fail, and its line and its end are read', async () => {
    const [channel, peer] = await connection();
    peer.write('554 no\n');
    await once(peer.destroy(), 'close');
    const writing = async () => {
      for (;;) await channel.write('HELO\n').then(() => channel.flush());
    };
    expect((await failure(writing())).code).toBe('EPIPE');
    expect([await channel.readLine(), await channel.readLine()]).toEqual(['554 no', null]);
    await failure(channel.close());
  });
});

test('an aborted connect rejects with its reason', async () => {
  const { address } = await serve({ port: 0 }, reverse);
  expect(await failure(connect(address, { signal: AbortSignal.abort('no') }))).toBe('no');
});
