import { readFileSync } from 'node:fs';
import { connect, gzip } from 'chanstack';
import { expect, test } from 'vitest';
import { shell } from '../../cli/support.js';
import { readText } from '../../support/channels.js';
import { failure, gate } from '../support.js';
import { fifos, serve } from './support.js';

/** A server that answers one line, and a client that it has accepted. */
async function serverWithClient() {
  const [accepted, errors] = [gate(), []];
  const answer = async (channel) => {
    accepted.open(channel);
    await channel.write(`got ${await channel.readLine()}`);
    await channel.close();
  };
  const server = await serve({ port: 0 }, answer, { onError: (error) => errors.push(error) });
  const client = await connect(server.address);
  return { server, client, served: await accepted.opened, errors };
}

test.each([600_000, Number.POSITIVE_INFINITY])(
  'with %d ms of grace, open channels finish',
  async (graceMs) => {
    const { server, client, errors } = await serverWithClient();
    const order = [];
    const closed = Promise.all([server.close({ graceMs }), server.close()]).then(() => order.push('closed'));
    expect((await failure(connect(server.address))).code).toBe('ECONNREFUSED');
    order.push('asked');
    await client.write('it\n');
    expect(await readText(client)).toBe('got it');
    await closed;
    expect([order, errors]).toEqual([['asked', 'closed'], []]);
    await client.close();
  },
);

test('a channel that outlasts the grace is aborted, and a later call can shorten it', async () => {
  const { server, client, served, errors } = await serverWithClient();
  await served.push(gzip());
  await Promise.all([server.close({ graceMs: 600_000 }), server.close({ graceMs: 1 })]);
  expect([(await failure(client.read())).code, errors]).toEqual(['ECONNRESET', []]);
  await client.close();
});

test.each([undefined, 600_000])('a signal aborts the channels, with graceMs %s', async (graceMs) => {
  const { server, client, served } = await serverWithClient();
  served.write(Buffer.alloc(64 * 1024 * 1024)).catch(() => {});
  const stop = new AbortController();
  const closed = server.close({ graceMs, signal: stop.signal });
  stop.abort('enough');
  expect(await failure(closed)).toBe('enough');
  expect((await failure(client.readAll())).code).toBe('ECONNRESET');
  await client.close();
});

test('a bad graceMs is refused, and the server goes on', async () => {
  const { server, client } = await serverWithClient();
  await expect(server.close({ graceMs: -1 })).rejects.toThrow(/graceMs must be/);
  await Promise.all([client.close(), (await connect(server.address)).close()]);
});

test('replies after the first are not held back by Nagle', async () => {
  const { client, served } = await serverWithClient();
  const calls = [];
  served.base.setNoDelay = (on) => calls.push(on);
  for (const expected of [[], [true], [true]]) {
    await served.write('x');
    await served.flush();
    expect(calls).toEqual(expected);
  }
  await client.close();
});

test.runIf(process.platform === 'linux')('connect takes a local address and a keep-alive time', async () => {
  const accepted = gate();
  const { address } = await serve({ port: 0 }, accepted.open);
  await using client = await connect(address, { localAddress: '127.0.0.2', keepAliveMs: 90_500 });
  expect((await accepted.opened).base.remoteAddress).toBe('127.0.0.2');
  const port = client.base.localPort.toString(16).toUpperCase().padStart(4, '0');
  const row = new RegExp(`: 0200007F:${port} \\S+ 01 \\S+ 02:(\\w+)`).exec(
    readFileSync('/proc/net/tcp', 'utf8'),
  );
  const secondsLeft = Number.parseInt(row[1], 16) / 100;
  expect(secondsLeft).toBeGreaterThan(60);
  expect(secondsLeft).toBeLessThanOrEqual(91);
  await expect(connect(address, { keepAliveMs: 0 })).rejects.toThrow(/keepAliveMs must be/);
});

test('an opener that first finds no free descriptor works later', () => {
  const source = `
    import { closeSync, openSync } from 'node:fs';
    import { listen, openFifo, openFile, openProcess } from 'chanstack';
    const openers = [
      () => listen({ port: 0 }, () => {}),
      () => openFifo({ read: process.env.FIFO }),
      () => openFile('package.json', 'r', { follow: true }),
      () => openProcess('true'),
    ];
    const [held, codes] = [[], []];
    try { for (;;) held.push(openSync('/dev/null')); } catch {}
    for (const open of openers) codes.push(await open().catch((error) => error.code));
    held.forEach((fd) => closeSync(fd));
    for (const open of openers) await (await open()).close();
    console.log(codes.join());`;
  const run = shell('ulimit -n 100; "$NODE" --input-type=module', {
    input: source,
    env: { FIFO: fifos(1)[0] },
  });
  expect(run).toEqual({ status: 0, stdout: 'EMFILE,EMFILE,EMFILE,EMFILE\n', stderr: '' });
});
