import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { PassThrough } from 'node:stream';
import { chunked, connect, gzip, listen, openFifo, openFile, openPair, openProcess } from 'chanstack';
import { openStreams } from 'chanstack/streams';
import { tls } from 'chanstack/tls';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { scratchFolder } from '../../support/files.js';
import { testWith } from '../../support/peers.js';
import { pemFiles, selfSigned } from '../../support/tls.js';
import { failure, gate, runNode } from '../support.js';
import { fifos, fileWith, serve, socketPair } from './support.js';

/** Starts a program. `spoke` resolves at its first output. */
function start(command, ...args) {
  const child = spawn(command, args);
  onTestFinished(() => void child.kill());
  const output = { stdout: '', stderr: '' };
  for (const name of ['stdout', 'stderr']) child[name].on('data', (data) => (output[name] += data));
  const ended = once(child, 'close').then(([status]) => ({ status, ...output }));
  return { spoke: once(child.stdout, 'data'), ended };
}

describe.each([
  ['TCP', socketPair],
  ['a pair', openPair],
])('over %s', (_, open) => {
  test('the peer reads what was sent, and then a reset', async () => {
    const [ours, theirs] = await open();
    await ours.write('sent\n');
    await ours.flush();
    await ours.abort();
    expect(await theirs.readLine()).toBe('sent');
    expect((await failure(theirs.read())).code).toBe('ECONNRESET');
    await theirs.write('late').catch(() => {});
    expect((await failure(theirs.flush())).code).toMatch(/ECONNRESET|EPIPE/);
    await theirs.abort();
  });

  test('a close that gives up queued output is a reset too', async () => {
    const [ours, theirs] = await open();
    ours.write(Buffer.alloc(64 * 1024 * 1024)).catch(() => {});
    await failure(ours.close({ signal: AbortSignal.abort() }));
    expect((await failure(theirs.readAll())).code).toBe('ECONNRESET');
    await theirs.abort();
  });

  test('after a half-close, the peer finds out when it writes', async () => {
    const [ours, theirs] = await open();
    await ours.end();
    expect(await theirs.read()).toBeNull();
    await ours.abort();
    await theirs.write('late').catch(() => {});
    expect((await failure(theirs.flush())).code).toMatch(/ECONNRESET|EPIPE/);
    await theirs.abort();
  });
});

test.runIf(process.platform === 'linux')('an abort during a half-close leaks no descriptor', async () => {
  const [ours, theirs] = await socketPair();
  const { fd } = ours.base._handle;
  ours.end().catch(() => {});
  const closed = once(ours.base, 'close').catch(() => {});
  await ours.abort();
  await closed;
  expect(readFileSync.bind(null, `/proc/self/fdinfo/${fd}`)).toThrow(/ENOENT/);
  await theirs.abort();
});

test.each([
  ['a Unix socket', () => socketPair({ path: join(scratchFolder(), 's') })],
  ['a FIFO', ([path] = fifos(1)) => Promise.all([openFifo({ write: path }), openFifo({ read: path })])],
  ['a file', (path = fileWith('')) => Promise.all([openFile(path, 'w'), openFile(path)])],
])('%s has no reset, so the missing trailer tells the peer', async (_, open) => {
  const [ours, theirs] = await open();
  await Promise.all([ours.push(gzip()), theirs.push(gzip())]);
  await ours.write('sent\n');
  await ours.flush();
  await ours.abort();
  expect(await theirs.readLine()).toBe('sent');
  expect((await failure(theirs.read())).code).toBe('TRUNCATED');
  await theirs.abort();
});

test('a child is killed before it can take the end of its input for success', async () => {
  const folder = scratchFolder();
  const channel = await openProcess('sh', ['-c', 'echo up; read x; : >done'], { cwd: folder });
  await channel.readLine();
  await channel.abort();
  expect([await channel.base.exited, readdirSync(folder)]).toEqual([{ code: null, signal: 'SIGTERM' }, []]);
});

test('a Node stream fails with the reason', async () => {
  const write = new PassThrough();
  const read = failure(write.toArray());
  const reason = new Error('no');
  await openStreams({ write }).abort(reason);
  expect(await read).toBe(reason);
});

test('stdout gets no trailer, and stays usable', async () => {
  const { stdout } = await runNode(`
    import { chunked, openStdio } from 'chanstack';
    const channel = openStdio();
    await channel.push(chunked());
    await channel.write('a');
    await channel.flush();
    await channel.abort();
    console.log('after');`);
  expect(stdout).toBe('1\r\na\r\nafter\n');
});

describe.each(['aborts', 'throws'])('a handler that %s half-way', (how) => {
  /** Serves one row through what `prepare` pushes. An abort waits for `seen`, as a reset may overtake data. */
  async function serveRow(prepare, seen) {
    const handler = async (channel) => {
      await prepare(channel);
      await channel.write('row\n');
      if (how === 'throws') throw new Error('the database has gone');
      await channel.flush();
      await seen.opened;
      await channel.abort();
    };
    return (await serve({ port: 0 }, handler, { onError() {} })).address.port;
  }

  async function outcome(prepare, commandFor) {
    const seen = gate();
    const peer = start(...commandFor(await serveRow(prepare, seen)));
    seen.open(peer.spoke);
    return peer.ended;
  }

  const answerHttp = (headers, ...layers) => {
    return async (channel) => {
      await channel.readUntil('\r\n\r\n');
      await channel.write(`HTTP/1.1 200 OK\r\n${headers}\r\n\r\n`);
      for (const layer of layers) await channel.push(layer);
    };
  };

  testWith('curl')('fails curl in a chunked, gzipped body', async () => {
    const prepare = answerHttp('Transfer-Encoding: chunked\r\nContent-Encoding: gzip', chunked(), gzip());
    const curl = (port) => ['curl', '-sN', '--noproxy', '*', '--compressed', `http://127.0.0.1:${port}/`];
    expect(await outcome(prepare, curl)).toMatchObject({
      stdout: 'row\n',
      status: how === 'throws' ? 18 : 56,
    });
  });

  testWith('bash', 'gzip')('fails gzip on the file that was fetched', async () => {
    const script =
      'exec <"/dev/tcp/127.0.0.1/$0"; dd bs=4096 count=1 of="$1"; echo up; cat >>"$1"; gzip -dc <"$1"';
    const { status, stdout, stderr } = await outcome(
      (channel) => channel.push(gzip()),
      (port) => ['bash', '-c', script, String(port), fileWith('')],
    );
    expect([status, stdout, stderr]).toEqual([
      1,
      'up\nrow\n',
      expect.stringContaining('unexpected end of file'),
    ]);
  });

  testWith('python3')("fails Python's ssl", async () => {
    const identity = selfSigned();
    const script = `import socket, ssl, sys
context = ssl.create_default_context(cafile=sys.argv[2])
context.options &= ~getattr(ssl, 'OP_IGNORE_UNEXPECTED_EOF', 0)
plain = socket.create_connection(('127.0.0.1', int(sys.argv[1])))
peer = context.wrap_socket(plain, server_hostname='localhost', suppress_ragged_eofs=False)
while data := peer.recv(100): print(data.decode(), end='', flush=True)`;
    const { status, stdout, stderr } = await outcome(
      (channel) => channel.push(tls({ isServer: true, ...identity })),
      (port) => ['python3', '-c', script, String(port), pemFiles(identity).cert],
    );
    expect([status, stdout]).toEqual([1, 'row\n']);
    expect(stderr).toMatch(/SSLEOFError|UNEXPECTED_EOF|ConnectionResetError/);
  });
});

test.each([
  ['writes', (channel, data) => void channel.write(data)],
  ['ends', (channel, data) => void Promise.all([channel.write(data), channel.end()])],
  ['closes', (channel, data) => void Promise.all([channel.write(data), channel.close()])],
])('all goes out of a handler that %s and then throws, with its input unread', async (_, answer) => {
  const data = Buffer.alloc(8_000_000);
  const handler = async (channel) => {
    await channel.read({ max: 1 });
    answer(channel, data);
    throw new Error('late');
  };
  await using server = await listen({ port: 0 }, handler, { onError() {} });
  await using client = await connect(server.address);
  await client.write(Buffer.alloc(200_000));
  expect((await client.readAll()).length).toBe(data.length);
});

test('a handler that throws in a section ends its connection without a trailer', async () => {
  const handler = async (channel) => {
    await (await channel.section(chunked(), { direction: 'write' })).write('row');
    throw new Error('late');
  };
  await using client = await connect((await serve({ port: 0 }, handler, { onError() {} })).address);
  expect(String(await client.readAll())).toBe('3\r\nrow\r\n');
});

test('a failed handler whose client has stopped reading is reset after ten seconds', async () => {
  const failed = gate();
  const handler = (channel) => {
    vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout'] });
    channel.write(Buffer.alloc(64 * 1024 * 1024)).catch(() => {});
    failed.open(channel);
    throw new Error('late');
  };
  onTestFinished(() => void vi.useRealTimers());
  await using client = await connect((await serve({ port: 0 }, handler, { onError() {} })).address);
  const served = await failed.opened;
  await vi.advanceTimersByTimeAsync(9000);
  expect(served.writable).toBe(true);
  while (served.writable) await vi.advanceTimersByTimeAsync(10_000);
  expect((await failure(client.readAll())).code).toBe('ECONNRESET');
});
