// The WebSocket example, in both roles against the ws package.
import { execFile } from 'node:child_process';
import { on, once } from 'node:events';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { connect, counter, listen, openPair } from 'chanstack';
import { describe, expect, onTestFinished, test } from 'vitest';
import { WebSocket, WebSocketServer } from 'ws';
import { asClient, asServer } from '../build/examples/websocket.js';
import { root } from './support/files.js';
import { startServer } from './support/servers.js';
import { bytes, failure, noise } from './transforms/helpers.js';

const settings = {
  'no compression': false,
  'context takeover': { threshold: 0 },
  'no context takeover': { threshold: 0, serverNoContextTakeover: true, clientNoContextTakeover: true },
  'small windows': { threshold: 0, serverMaxWindowBits: 9, clientMaxWindowBits: 9 },
};

/** Each gives our end, its channel, and the end that is ws's. */
const roles = {
  async client(perMessageDeflate) {
    const server = new WebSocketServer({ port: 0, host: '127.0.0.1', perMessageDeflate });
    onTestFinished(() => server.close());
    await once(server, 'listening');
    const channel = await connect({ port: server.address().port });
    const traffic = await channel.push(counter());
    const [[peer], ours] = await Promise.all([once(server, 'connection'), asClient(channel, 'localhost')]);
    return { ours, channel, traffic, peer };
  },
  async server(perMessageDeflate) {
    let accept: (channel) => void;
    const accepted = new Promise((resolve) => (accept = resolve));
    const server = await listen({ port: 0 }, (channel) => accept(channel));
    onTestFinished(() => server.close());
    const peer = new WebSocket(`ws://127.0.0.1:${server.address.port}`, { perMessageDeflate });
    const channel = await accepted;
    const traffic = await channel.push(counter());
    const [, ours] = await Promise.all([once(peer, 'open'), asServer(channel)]);
    return { ours, channel, traffic, peer };
  },
};
const hex = (message) => `${typeof message} ${Buffer.from(message).toString('hex')}`;

describe.each(Object.entries(roles))('as a %s', (_, meet) => {
  test.each(Object.entries(settings))(
    'with %s: messages, fragments, a ping and the close',
    async (name, setting) => {
      const { ours, channel, traffic, peer } = await meet(setting);
      const heard = on(peer, 'message');
      const repeated = noise(2000);
      const sizes = [];
      for (const message of [repeated, repeated, '', 'Grüße', 'x'.repeat(126), noise(300_000)]) {
        peer.send(message);
        expect(hex(await ours.receive())).toBe(hex(message));
        const before = traffic.bytesWritten;
        await ours.send(message);
        sizes.push(traffic.bytesWritten - before);
        const [data, isBinary] = (await heard.next()).value;
        expect(hex(isBinary ? data : String(data))).toBe(hex(message));
      }
      // Only a window that reaches back to the first message can shorten the second.
      expect(sizes[1] < 100).toBe(name === 'context takeover');
      expect(sizes[4] < 30).toBe(setting !== false);

      peer.send('in ', { fin: false });
      peer.ping('there?');
      peer.send('pieces');
      const [[pong], message] = await Promise.all([once(peer, 'pong'), ours.receive()]);
      expect([String(pong), message]).toEqual(['there?', 'in pieces']);

      peer.close(4000);
      expect(await ours.receive()).toBeNull();
      const [[status]] = await Promise.all([once(peer, 'close'), channel.close()]);
      expect(status).toBe(4000);
    },
  );

  test('it can close first, and knows a cut from a close', async () => {
    const { ours, channel, peer } = await meet(false);
    await ours.close();
    expect(await ours.receive()).toBeNull();
    expect((await Promise.all([once(peer, 'close'), channel.close()]))[0][0]).toBe(1000);
    const other = await meet(false);
    other.peer.terminate();
    await expect(other.ours.receive()).rejects.toMatchObject(failure('TRUNCATED'));
    await other.channel.close();
  });
});

test.each([
  ['81 00', 'must mask'],
  ['09 80 00000000', 'short and whole'],
  ['80 80 00000000', 'start of a message'],
  ['01 80 00000000 81 80 00000000', 'rest of a message'],
  ['c1 80 00000000', 'not agreed'],
])('the frames %s are refused', async (frames, problem) => {
  const [near, far] = openPair();
  await far.write('GET / HTTP/1.1\r\nSec-WebSocket-Key: a\r\nSec-WebSocket-Version: 13\r\n\r\n');
  await far.write(bytes(frames));
  await expect((await asServer(near)).receive()).rejects.toMatchObject(failure('BAD_DATA', problem));
});

test('the echo program talks to itself', async () => {
  const program = join(root, 'build/examples/websocket-echo.js');
  const { line: port } = await startServer(/\d/, process.execPath, program, 'serve');
  const { stdout } = await promisify(execFile)(process.execPath, [program, port, 'one', 'two']);
  expect(stdout).toBe('one\ntwo\n');
});
