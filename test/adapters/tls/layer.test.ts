import { randomBytes } from 'node:crypto';
import { createSecureContext, TLSSocket } from 'node:tls';
import { base64, connect, counter, deflate, lines, listen, openMemory, openPair, rot, spy } from 'chanstack';
import { startTls } from 'chanstack/streams';
import { checkLayer, fault } from 'chanstack/testing';
import { tls } from 'chanstack/tls';
import { describe, expect, onTestFinished, test } from 'vitest';
import { failure, stateOf, turn } from '../../channel/support.js';
import { cut, readText } from '../../support/channels.js';
import { selfSigned, tlsOptions } from '../../support/tls.js';

const { server, client } = tlsOptions();
const both = (ends, call) => Promise.all(ends.map(call));
const secure = ([near, far], extra = {}) =>
  Promise.all([near.push(tls({ ...client, ...extra })), far.push(tls(server))]);

/** A pair, and all that its far end has read. */
async function tapped() {
  const ends = openPair();
  const wire = [];
  await ends[1].push(spy({ read: (data) => wire.push(data) }));
  return { ends, wire: () => Buffer.concat(wire) };
}

describe.each(['TLSv1.2', 'TLSv1.3'])('%s', (maxVersion) => {
  test('passes the kit, in any chunking', async () => {
    const samples = ['', 'a', randomBytes(40_000)];
    const options = { peer: () => tls(server), samples, selfEnding: true };
    await expect(checkLayer(() => tls({ ...client, maxVersion }), options)).resolves.toBeUndefined();
  });

  test('a whole conversation can be called at once, and only its plain parts show', async () => {
    const { ends, wire } = await tapped();
    const calls = ends.flatMap((end, index) => [
      end.push(tls(index === 0 ? { ...client, maxVersion } : server)),
      end.write('secret '),
      end.pop(),
      end.write('plain'),
      end.end(),
    ]);
    expect(await both(ends, readText)).toEqual(['secret plain', 'secret plain']);
    await Promise.all(calls);
    expect(['plain', 'secret'].map((word) => wire().includes(word))).toEqual([true, false]);
  });

  test('either side may half-close, and go on reading', async () => {
    for (const flip of [false, true]) {
      const ends = openPair();
      await secure(ends, { maxVersion });
      const [first, second] = flip ? ends.toReversed() : ends;
      await first.write('question');
      await first.end();
      expect(await readText(second)).toBe('question');
      await second.write('answer');
      await second.close();
      expect(await readText(first)).toBe('answer');
      await first.close();
    }
  });
});

test('a hello that came with the last plain line goes into the handshake', async () => {
  const [near, far] = openPair();
  void near.write('STARTTLS\n');
  const pushed = near.push(tls(client));
  far.unread(await far.readExactly(20));
  expect(await far.readLine()).toBe('STARTTLS');
  await Promise.all([pushed, far.push(tls(server))]);
  await near.write('hi\n');
  expect(await far.readLine()).toBe('hi');
});

test('plain text that follows the go-ahead never passes for decrypted data', async () => {
  const [near, far] = openPair();
  await far.write('220 go\r\n250-X');
  await near.readLine();
  const [pushed, read] = await Promise.allSettled([near.push(tls(client)), near.read()]);
  expect([pushed.reason.code, read.reason.code]).toEqual(['ERR_SSL_WRONG_VERSION_NUMBER', 'CLOSED']);
});

test('works inside itself, under a framing, and over and under other layers', async () => {
  const ends = openPair();
  for (const make of [() => rot(3), base64, deflate]) await both(ends, (end) => end.push(make()));
  await secure(ends);
  await secure(ends);
  await both(ends, (end) => end.push(rot(5)));
  const messages = await both(ends, (end) => end.push(lines()));
  await both(messages, (side) => side.send('deep'));
  expect(await both(messages, (side) => side.receive())).toEqual(['deep', 'deep']);
  await both(ends, (end) => end.pop());
  for (const depth of ['inner', 'outer', 'plain']) {
    await both(ends, (end) => end.pop());
    await both(ends, (end) => end.write(`${depth}\n`).then(() => end.flush()));
    expect(await both(ends, (end) => end.readLine())).toEqual([depth, depth]);
  }
});

test('what follows the close_notify comes back raw through the layers below', async () => {
  const ends = openPair();
  await both(ends, (end) => end.push(rot(13)));
  await secure(ends);
  const [near, far] = ends;
  const calls = [near.pop(), near.pop(), near.write('raw'), near.end()];
  expect(await far.read()).toBeNull();
  await far.pop();
  await far.pop();
  await Promise.all(calls);
  expect(await readText(far)).toBe('raw');
});

test('both sides can pop with large writes that nobody has read', async () => {
  const ends = openPair();
  await secure(ends);
  const data = randomBytes(2_000_000);
  const calls = both(ends, (end) => Promise.all([end.write(data), end.pop(), end.end()]));
  for (const read of await both(ends, (end) => end.readAll())) expect(read.equals(data)).toBe(true);
  await calls;
});

test.each([100, 5_000_000])('writes of %i bytes wait for a peer that does not read', async (size) => {
  const [near, far] = openPair();
  const sent = await near.push(counter());
  await secure([near, far]);
  const chunk = Buffer.alloc(size);
  const writing = (async () => {
    for (let left = 5_000_000; left > 0; left -= size) await near.write(chunk.fill(left / size));
    await near.end();
  })();
  for (let look = 0; look < 30; look++) expect(await stateOf(writing)).toBe('pending');
  expect(sent.bytesWritten).toBeLessThan(1_000_000);
  const read = await far.readAll();
  expect(read.length).toBe(5_000_000);
  expect(read.every((byte, at) => byte === (5_000_000 / size - Math.floor(at / size)) % 256)).toBe(true);
});

test('large writes arrive whole through a layer below that takes its time', async () => {
  const ends = openPair();
  await ends[0].push({
    read: (data) => data,
    write: (data) =>
      turn()
        .then(turn)
        .then(() => data),
  });
  await secure(ends);
  const data = randomBytes(1_000_000);
  const calls = [...cut(data, 40_000), data].map((chunk) => ends[0].write(chunk));
  const [read] = await Promise.all([ends[1].readAll(), ...calls, ends[0].end()]);
  expect(read.equals(Buffer.concat([data, data]))).toBe(true);
});

test('a close is no error when the peer has closed first', async () => {
  const [near, far] = openPair();
  await secure([near, far]);
  await far.write('bye');
  await far.close();
  expect(await readText(near)).toBe('bye');
  await near.close();
});

describe('a handshake that fails closes the channel, and no queued write goes out', () => {
  async function attempt(options, pushOptions, meet) {
    const { ends, wire } = await tapped();
    const [near, far] = ends;
    const calls = Promise.allSettled([
      near.push(tls(options), pushOptions),
      near.write('secret'),
      near.flush(),
    ]);
    await meet(far).catch(() => {});
    const [pushed, ...rest] = await calls;
    await far.readAll().catch(() => {});
    expect(rest.map(({ reason }) => reason?.code)).toEqual(['CLOSED', 'CLOSED']);
    expect([near.writable, wire().length > 0, wire().includes('secret')]).toEqual([false, true, false]);
    return pushed.reason;
  }

  test('a wrong certificate', async () => {
    const error = await attempt({ ca: selfSigned().cert }, {}, (far) => far.push(tls(server)));
    expect(error.message).toMatch(/self.signed/);
  });

  test('a stalled peer, and a signal', async () => {
    const controller = new AbortController();
    const stall = (far) => far.read().then(() => controller.abort('enough'));
    expect(await attempt(client, { signal: controller.signal }, stall)).toBe('enough');
  });

  test('a stalled peer, and a close', async () => {
    const [near] = openPair();
    const pushed = failure(near.push(tls(client)));
    expect(await stateOf(pushed)).toBe('pending');
    await near.close();
    expect(await pushed).toMatchObject({ code: 'CLOSED' });
  });

  test('a peer that leaves', async () => {
    const error = await attempt(client, {}, (far) => far.read().then(() => far.end()));
    expect(error).toMatchObject({
      code: 'CLOSED',
      message: expect.stringContaining('during the TLS handshake'),
    });
  });

  test.each([{ isServer: true, key: 'no key', cert: 'no certificate' }, { minVersion: 'TLSv9' }])(
    'the options %j',
    async (options) => {
      const { ends, wire } = await tapped();
      const [near, far] = ends;
      const outcomes = await Promise.allSettled([near.push(tls(options)), near.write('secret')]);
      expect(outcomes.map(({ status }) => status)).toEqual(['rejected', 'rejected']);
      await far.readAll();
      expect(wire().length).toBe(0);
    },
  );
});

test.each([
  ['none', {}, /certificate/],
  ['one that is not trusted', selfSigned(), /certificate was refused/],
])("a server that asks for the client's certificate refuses %s", async (_, identity, problem) => {
  const [near, far] = openPair();
  const clientSide = failure(near.push(tls({ ...client, ...identity })).then(() => near.read()));
  await expect(far.push(tls({ ...server, requestCert: true, ca: selfSigned().cert }))).rejects.toThrow(
    problem,
  );
  await clientSide;
});

test('a server may choose its certificate in its own time', async () => {
  const [near, far] = openPair();
  const named = selfSigned('named.example');
  const SNICallback = (_name, done) => setTimeout(done, 5, null, createSecureContext(named));
  const [, { socket }] = await Promise.all([
    near.push(tls({ ca: named.cert, servername: 'named.example' })),
    far.push(tls({ ...server, SNICallback })),
  ]);
  expect(socket.servername).toBe('named.example');
});

describe('after the handshake', () => {
  /** A pair on which the far end has sent two records, of which the second meets this fault. */
  async function withFault(action) {
    const [near, far] = openPair();
    let armed = false;
    const broken = fault({ action, method: 'write', at: 12 });
    await far.push({ read: (data) => data, write: (data) => (armed ? broken.write(data) : data) });
    await secure([near, far]);
    await far.write('good');
    await far.flush();
    armed = true;
    await far.write('lost');
    await far.end();
    expect(String(await near.readExactly(4))).toBe('good');
    return near;
  }

  test('a stream that is cut is TRUNCATED, for a read and for a pop', async () => {
    const cut = { code: 'TRUNCATED', layer: 'tls', message: expect.stringContaining('close_notify') };
    await expect((await withFault('cut')).read()).rejects.toMatchObject(cut);
    await expect((await withFault('cut')).pop()).rejects.toMatchObject(cut);
  });

  test.each(['cut', 'corrupt'])(
    'after a read has met a %s stream, nothing is written in the clear',
    async (action) => {
      const channel = await withFault(action);
      const { code } = await failure(channel.read());
      await expect(channel.pop()).rejects.toMatchObject({ code });
      await expect(channel.write('secret')).rejects.toMatchObject({ code: 'CLOSED' });
    },
  );

  test('a changed byte is BAD_DATA, and ends writing too', async () => {
    const channel = await withFault('corrupt');
    await expect(channel.read()).rejects.toMatchObject({ code: 'BAD_DATA', message: /bad record mac/ });
    await expect(channel.write('more')).rejects.toMatchObject({ layer: 'tls' });
  });

  test('a peer that never answers close_notify holds up a pop until its signal, and a close not at all', async () => {
    const ends = openPair();
    await secure(ends);
    const controller = new AbortController();
    const popped = failure(ends[0].pop({ signal: controller.signal }));
    expect(await ends[1].read()).toBeNull();
    expect(await stateOf(popped)).toBe('pending');
    controller.abort('enough');
    expect(await popped).toBe('enough');
    await expect(ends[0].write('secret')).rejects.toMatchObject({ code: 'CLOSED' });
    const others = openPair();
    await secure(others);
    await others[0].close();
  });
});

test('it is refused on a one-way channel, twice at once, and for a seek', async () => {
  const oneWay = openMemory();
  await oneWay.push({ read: (data) => data });
  const layer = tls(client);
  expect(() => layer.socket).toThrow(/await the push/);
  await expect(oneWay.push(layer)).rejects.toMatchObject({ code: 'MODE' });
  const [near, far] = openPair();
  await Promise.all([near.push(layer), far.push(tls(server))]);
  await expect(openPair()[0].push(layer)).rejects.toMatchObject({ code: 'UNSUPPORTED' });
  await expect(near.seek(0)).rejects.toMatchObject({ code: 'UNSUPPORTED' });
});

test('a reset during the pop keeps its code', async () => {
  await using listener = await listen({ port: 0 }, async (channel) => {
    await channel.push(tls(server));
    await channel.read();
    await channel.abort();
  });
  const channel = await connect(listener.address);
  await channel.push(tls(client));
  await expect(channel.pop()).rejects.toMatchObject({ code: 'ECONNRESET' });
  await channel.abort();
});

test('a close in the same tick as the push does not wait for the peer', async () => {
  const [near] = openPair();
  const pushed = failure(near.push(tls(client)));
  await near.close({ signal: AbortSignal.timeout(5000) });
  expect(await pushed).toMatchObject({ code: 'CLOSED' });
});

test('a close over nested TLS is no error when the peer has closed first', async () => {
  const [near, far] = openPair();
  await secure([near, far]);
  await secure([near, far]);
  await far.close();
  expect(await near.read()).toBeNull();
  await near.close();
});

test('data that is lost under nested TLS still fails the close', async () => {
  const [near, far] = openPair();
  await secure([near, far]);
  await secure([near, far]);
  await far.close();
  await expect(near.write('lost').then(() => near.close())).rejects.toMatchObject({ code: 'EPIPE' });
});

test("on a runtime that goes around a socket's push, reading is refused", async () => {
  const { push } = TLSSocket.prototype;
  Object.defineProperty(TLSSocket.prototype, 'push', { get: () => push, set() {}, configurable: true });
  onTestFinished(() => void delete TLSSocket.prototype.push);
  const [near, far] = openPair();
  await secure([near, far]);
  await far.write('hello');
  await expect(near.read()).rejects.toMatchObject({ code: 'UNSUPPORTED', layer: 'tls' });
});

test('ignoreUnexpectedEof accepts an end between records, but not within one', async () => {
  async function endedAfter(lastBytes) {
    const [near, wire] = openPair();
    const [far, farWire] = openPair();
    for (const [from, to] of [
      [wire, farWire],
      [farWire, wire],
    ])
      from.copyTo(to).catch(() => {});
    await secure([near, far], { ignoreUnexpectedEof: true });
    await far.write('all');
    await near.peek(3);
    await wire.write(lastBytes);
    await wire.end();
    return near;
  }
  const whole = await endedAfter('');
  expect(await readText(whole)).toBe('all');
  await whole.pop();
  expect((await failure(readText(await endedAfter('\x17\x03')))).code).toBe('TRUNCATED');
});

test("the stack of a failed handshake or connection names the caller, and an abort's reason is untouched", async () => {
  async function theCaller(call) {
    const [near, far] = openPair();
    far.push(tls(server)).catch(() => {});
    await call(near);
  }
  const closed = await listen({ port: 0 }, () => {});
  await closed.close();
  for (const call of [(near) => near.push(tls()), startTls, () => connect(closed.address)])
    expect((await failure(theCaller(call))).stack).toContain('theCaller');

  for (const call of [
    (near, options) => near.push(tls(), options),
    startTls,
    (_, options) => connect(closed.address, options),
  ]) {
    const reason = Object.assign(new Error('stop'), { code: 'ERR_STOP' });
    const { stack } = reason;
    const controller = new AbortController();
    const failed = failure(call(openPair()[0], { signal: controller.signal }));
    controller.abort(reason);
    expect((await failed).stack).toBe(stack);
  }
});
