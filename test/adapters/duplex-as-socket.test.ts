import { once } from 'node:events';
import { Agent, createServer, request } from 'node:http';
import { text } from 'node:stream/consumers';
import { base64, connect, listen, openPair } from 'chanstack';
import { toDuplex } from 'chanstack/streams';
import { expect, onTestFinished, test, vi } from 'vitest';
import { manual, turn } from '../channel/support.js';

test('is the socket of an HTTP server and of a client that keeps it alive, through a layer', async () => {
  const http = createServer(async (incoming, response) => {
    const { remoteAddress, remotePort } = incoming.socket;
    response.end(`${remoteAddress} ${remotePort} ${await text(incoming)}`);
  }).setTimeout(60_000);
  await using listener = await listen({ port: 0 }, async (channel) => {
    await channel.push(base64());
    http.emit('connection', toDuplex(channel, { flush: true }));
  });
  const channel = await connect(listener.address);
  await channel.push(base64());
  const socket = toDuplex(channel, { flush: true });
  const agent = Object.assign(new Agent({ keepAlive: true, maxSockets: 1 }), {
    createConnection: () => socket,
  });
  const { localPort } = channel.base;
  expect(socket.address()).toEqual(channel.base.address());
  for (const [body, connection] of [
    ['one', 'keep-alive'],
    ['two', 'close'],
  ]) {
    const sent = request({ agent, method: 'POST', timeout: 60_000, headers: { connection } });
    sent.setNoDelay(true);
    sent.setSocketKeepAlive(true, 1000);
    const [response] = await once(sent.end(body), 'response');
    expect(await text(response)).toBe(`127.0.0.1 ${localPort} ${body}`);
  }
  await expect.poll(() => socket.readyState).toBe('closed');
  expect(Math.min(socket.bytesRead, socket.bytesWritten)).toBeGreaterThan(100);
});

test("an HTTP request's timeout works on a base that is no socket", async () => {
  const sent = request({ createConnection: () => toDuplex(openPair()[0]) })
    .setTimeout(1)
    .end();
  await once(sent, 'timeout');
  sent.destroy();
  expect((await once(sent, 'error'))[0]).toMatchObject({ code: 'ECONNRESET' });
});

test('the timeout counts from the latest traffic, and can be turned off', async () => {
  const channel = manual();
  vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout'] });
  onTestFinished(() => void vi.useRealTimers());
  const timedOut = vi.fn();
  const socket = toDuplex(channel).setTimeout(100).on('timeout', timedOut).resume();
  for (const traffic of [() => socket.write('out'), () => channel.base.feed('in')]) {
    vi.advanceTimersByTime(60);
    traffic();
    await turn();
  }
  vi.advanceTimersByTime(99);
  expect(timedOut).not.toHaveBeenCalled();
  vi.advanceTimersByTime(1);
  socket.setTimeout(100).setTimeout(0);
  vi.advanceTimersByTime(1000);
  expect(timedOut).toHaveBeenCalledOnce();
  expect(() => socket.setTimeout(-1)).toThrow(RangeError);
});

test('a client that connects its socket hears that it is connected', async () => {
  const [near, far] = openPair();
  const socket = toDuplex(near).setNoDelay(true).setKeepAlive(true).ref();
  await once(socket.connect(5432, 'ignored'), 'connect');
  expect([socket.readyState, socket.address()]).toEqual(['open', {}]);
  socket.write('last');
  socket.destroySoon();
  expect(String(await far.readAll())).toBe('last');
});

test.each([
  ['resetAndDestroy', (socket) => socket.resetAndDestroy()],
  ['a destroy with an error', (socket) => socket.on('error', () => {}).destroy(new Error('failed'))],
])('%s resets the connection', async (_, stop) => {
  await using listener = await listen({ port: 0 }, (channel) => {
    const socket = toDuplex(channel).once('data', () => stop(socket));
  });
  await using channel = await connect(listener.address);
  await channel.write('hello');
  await expect(channel.read()).rejects.toMatchObject({ code: 'ECONNRESET' });
  await channel.abort();
});
