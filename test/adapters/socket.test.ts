// toSocket, under clients that keep their connection for later.
import { once } from 'node:events';
import { Agent, createServer, get } from 'node:http';
import { text } from 'node:stream/consumers';
import { connect, counter, gzip, openPair } from 'chanstack';
import { toSocket } from 'chanstack/streams';
import { tls } from 'chanstack/tls';
import { Redis } from 'ioredis';
import { expect, onTestFinished, test } from 'vitest';
import { readText } from '../support/channels.js';
import { testWith } from '../support/peers.js';
import { startRedis } from '../support/servers.js';
import { tlsOptions } from '../support/tls.js';

/** Connects through a layer, and keeps each socket that it has made. */
function dialler(address) {
  const sockets = [];
  async function dial() {
    const channel = await connect(address);
    await channel.push(counter());
    sockets.push(toSocket(channel));
    return sockets.at(-1);
  }
  return { sockets, dial };
}

test('a keep-alive http.Agent reuses it, and connects again when the server hangs up', async () => {
  const server = createServer((request, response) => response.end(request.url)).listen(0, '127.0.0.1');
  await once(server, 'listening');
  const { sockets, dial } = dialler({ port: server.address().port });
  const agent = new Agent({ keepAlive: true, maxSockets: 1 });
  agent.createConnection = (_, done) => void dial().then((socket) => done(null, socket), done);
  onTestFinished(() => [agent.destroy(), server.close()]);
  const fetch = async (path) => text((await once(get({ agent, path }), 'response'))[0]);

  expect([await fetch('/1'), await fetch('/2'), sockets.length]).toEqual(['/1', '/2', 1]);
  server.closeAllConnections();
  expect(await once(sockets[0], 'close')).toEqual([false]);
  expect([await fetch('/3'), sockets.length]).toEqual(['/3', 2]);
});

testWith('redis-server')('ioredis connects again when Redis hangs up', async () => {
  const { sockets, dial } = dialler({ path: (await startRedis()).path });
  class Connector {
    connect = dial;
    check = () => true;
    disconnect = () => void sockets.at(-1).end();
  }
  const redis = new Redis({ Connector, retryStrategy: () => 1 });
  await redis.set('key', 'value');
  await Promise.all([once(redis, 'close'), redis.call('CLIENT', 'KILL', 'SKIPME', 'no')]);
  expect([await redis.get('key'), sockets.length]).toEqual(['value', 2]);
  await redis.quit();
});

test("it closes after the peer's end though nobody reads, and keeps unread data until somebody does", async () => {
  for (const sent of ['', 'unread']) {
    const [near, far] = openPair();
    const socket = toSocket(near);
    const closed = once(socket, 'close');
    await Promise.all([far.write(sent), far.end()]);
    if (sent) expect(await text(socket)).toBe(sent);
    await closed;
    expect(await far.read()).toBeNull();
  }
});

test('with allowHalfOpen, it can answer after the end', async () => {
  const [near, far] = openPair();
  const socket = toSocket(near, { allowHalfOpen: true });
  await Promise.all([once(socket, 'end'), far.end()]);
  await new Promise(setImmediate);
  socket.end('late');
  expect(await readText(far)).toBe('late');
});

test('it holds no write back, and its close tells of an error', async () => {
  const [near, far] = openPair();
  await Promise.all([near.push(gzip()), far.push(gzip())]);
  const socket = toSocket(near).on('error', () => {});
  socket.write('now\n');
  expect(await far.readLine()).toBe('now');
  expect(await new Promise((resolve) => socket.destroy(new Error('failed')).on('close', resolve))).toBe(true);
});

test('it is encrypted over TLS alone', async () => {
  const { server, client } = tlsOptions();
  const [near, far] = openPair();
  await Promise.all([near.push(tls(client)), far.push(tls(server))]);
  expect([toSocket(near).encrypted, toSocket(openPair()[0]).encrypted]).toEqual([true, undefined]);
});

test('a response that is ended by closing is not complete if the channel fails', async () => {
  const [near, far] = openPair();
  await Promise.all([near.push(gzip()), far.push(gzip())]);
  const request = get({ createConnection: () => toSocket(near) });
  await far.write('HTTP/1.1 200 OK\r\n\r\nhalf');
  await far.flush();
  const [response] = await once(request, 'response');
  const outcomes = Promise.all([once(request, 'error'), text(response).catch((error) => error.code)]);
  await far.abort();
  expect([(await outcomes)[1], response.complete]).toEqual(['ECONNRESET', false]);
});
