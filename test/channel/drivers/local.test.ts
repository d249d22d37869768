import { execFileSync, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { appendFileSync, constants, existsSync, readdirSync, readFileSync } from 'node:fs';
import { connect, createServer } from 'node:net';
import { gunzipSync } from 'node:zlib';
import { openFile, openMemory, openPair, openProcess, rot } from 'chanstack';
import { describe, expect, test } from 'vitest';
import { readText } from '../../support/channels.js';
import { root } from '../../support/files.js';
import { testWith } from '../../support/peers.js';
import { runNode, startNode, stateOf, turn } from '../support.js';
import { fileWith } from './support.js';

describe('a file', () => {
  test('has the directions of its flags, and can grow after its end', async () => {
    const path = fileWith('one\n');
    const channel = await openFile(path);
    expect(channel).toMatchObject({ readable: true, writable: false });
    expect([await channel.readLine(), await channel.readLine()]).toEqual(['one', null]);
    appendFileSync(path, 'two\n');
    expect(await channel.readLine()).toBe('two');
    await channel.close();
  });

  test('finishes a read before a later push or pop, as memory does', async () => {
    for (const channel of [openMemory('nopq'), await openFile(fileWith('nopq'))]) {
      for (const change of [() => channel.push(rot(13)), () => channel.pop()]) {
        await channel.seek(0);
        const expected = channel.layers.length === 0 ? 'no' : 'ab';
        expect(String((await Promise.all([channel.readExactly(2), change()]))[0])).toBe(expected);
      }
      await channel.close();
    }
  });

  test('is changed in place, or appended to', async () => {
    const path = fileWith('one\ntwo\nthree\n');
    const editor = await openFile(path, 'r+');
    await editor.readLine();
    await editor.write('TWO');
    expect(await readText(editor)).toBe('\nthree\n');
    await editor.close();
    const appender = await openFile(path, 'a');
    await appender.write('four');
    expect(await appender.tell()).toBe(18);
    await appender.close();
    expect(readFileSync(path, 'utf8')).toBe('one\nTWO\nthree\nfour');
  });

  test('takes its flags as a number too', async () => {
    const { O_RDONLY, O_WRONLY, O_RDWR, O_TRUNC, O_APPEND } = constants;
    const path = fileWith('old');
    for (const [flags, readable, writable, after] of [
      [O_WRONLY | O_TRUNC, false, true, 'x'],
      [O_WRONLY | O_APPEND, false, true, 'xx'],
      [O_RDWR, true, true, 'xx'],
      [O_RDONLY, true, false, 'xx'],
    ]) {
      const channel = await openFile(path, flags);
      expect(channel).toMatchObject({ readable, writable });
      if (writable) await channel.write('x');
      await channel.close();
      expect(readFileSync(path, 'utf8')).toBe(after);
    }
  });

  test('that hits its size limit says so, with its name', () => {
    const path = fileWith('');
    const source = `import { openFile } from 'chanstack';
      const file = await openFile(process.argv[1], 'w');
      await file.write('x'.repeat(2000));
      await file.close().catch((error) => console.log(error.code, error.path));`;
    const script = 'ulimit -f 1; "$0" --input-type=module -e "$1" "$2"';
    const output = execFileSync('sh', ['-c', script, process.execPath, source, path], { cwd: root });
    expect(String(output)).toBe(`EFBIG ${path}\n`);
  });

  test('lets timers run during one very large write', async () => {
    await using channel = await openFile(fileWith(''), 'w');
    const written = channel.write(Buffer.alloc(100_000_000)).then(() => 'write');
    expect(await Promise.race([written, turn().then(() => 'timer')])).toBe('timer');
  });

  test.skipIf(!existsSync('/dev/full'))(
    'that fails in a copy gives one error, and leaks no descriptor',
    async () => {
      const path = fileWith('x'.repeat(300_000));
      const before = readdirSync('/dev/fd').length;
      for (const [from, to, code] of [
        [path, '/dev/full', 'ENOSPC'],
        [root, path, 'EISDIR'],
      ]) {
        const channels = [await openFile(from), await openFile(to, 'w')];
        await expect(channels[0].copyTo(channels[1])).rejects.toMatchObject({ code });
        await Promise.allSettled(channels.map((channel) => channel.close()));
      }
      expect(readdirSync('/dev/fd').length).toBe(before);
    },
  );
});

test('memory fills a gap with zeros, and keeps its contents after the close', async () => {
  const channel = openMemory('ab');
  await channel.seek(2, 'end');
  await channel.write('c');
  await channel.close();
  expect(channel.base.contents().toString()).toBe('ab\0\0c');
});

test('a pair has backpressure, half-close and EPIPE', async () => {
  const [near, far] = openPair();
  const written = near.write(Buffer.alloc(1_000_000));
  expect(await stateOf(written)).toBe('pending');
  void near.end();
  expect((await far.readAll()).length).toBe(1_000_000);
  await far.write('back\n');
  expect(await near.readLine()).toBe('back');
  await near.close();
  await far.write('more');
  await expect(far.flush()).rejects.toMatchObject({ code: 'EPIPE' });
});

describe('a child process', () => {
  test('is read to its end, also after it has exited', async () => {
    const channel = await openProcess('sh', ['-c', 'echo "$WORD"; pwd; exit 3'], {
      cwd: '/',
      env: { WORD: 'hi' },
    });
    expect(await channel.base.exited).toEqual({ code: 3, signal: null });
    expect(await readText(channel)).toBe('hi\n/\n');
    await channel.close();
  });

  test('can open its stdin and stdout by name, also after our end', async () => {
    const channel = await openProcess('sh', ['-c', 'read go; cat /dev/stdin >/dev/stdout']);
    await channel.write('go\nthrough');
    await channel.end();
    expect([await readText(channel), await channel.base.exited]).toEqual([
      'through',
      { code: 0, signal: null },
    ]);
    await channel.close();
  });

  test('takes a fair amount before its output is read, and leaks no descriptor', async () => {
    const before = readdirSync('/dev/fd').length;
    const channel = await openProcess('cat');
    await channel.write(Buffer.alloc(400_000));
    await channel.end();
    expect((await channel.readAll()).length).toBe(400_000);
    await channel.close();
    await openProcess('no-such-program-here').catch(() => {});
    await expect.poll(() => readdirSync('/dev/fd').length).toBeLessThanOrEqual(before);
  });

  test('that cannot start is an error', async () => {
    await expect(openProcess('no-such-program-here')).rejects.toMatchObject({ code: 'ENOENT' });
  });

  test('that stops reading gives EPIPE', async () => {
    const channel = await openProcess('head', ['-1']);
    await channel.write('one\n');
    await channel.base.exited;
    await expect(channel.write('two\n').then(() => channel.flush())).rejects.toMatchObject({ code: 'EPIPE' });
    await expect(channel.write('three\n')).rejects.toMatchObject({ code: 'EPIPE' });
  });

  test('that exits in the middle of the last write gives EPIPE, though another process holds its pipe', async () => {
    const channel = await openProcess('sh', ['-c', 'exec 3<&0; sleep 5 <&3 >&- 2>&- & head -c 1']);
    const written = channel.write(Buffer.alloc(5_000_000));
    await expect(written.then(() => channel.flush())).rejects.toMatchObject({ code: 'EPIPE' });
  });

  test('is not killed by the close, and keeps Node running only for those who ask', async () => {
    const { status, stdout } = await runNode(`
      import { openProcess } from 'chanstack';
      const polite = await openProcess('sh', ['-c', 'cat; exit 5']);
      await polite.close();
      console.log((await polite.base.exited).code);
      const endless = await openProcess('sh', ['-c', 'exec sleep 100 2>&-']);
      await endless.close();
      process.on('exit', () => console.log(endless.base.child.kill()));`);
    expect([status, stdout]).toEqual([0, '5\ntrue\n']);
  });
});

describe('stdio', () => {
  const echoOneLine = `
    import { openStdio } from 'chanstack';
    const channel = openStdio();
    await channel.write('<' + (await channel.readLine()) + '>');
    await channel.close();
    console.log('after');`;
  const inShell = (script, ...args) =>
    execFileSync('sh', ['-c', script, process.execPath, echoOneLine, ...args], {
      cwd: root,
      encoding: 'utf8',
    });

  test('works over pipes and over files', () => {
    expect(inShell('echo a | "$0" --input-type=module -e "$1" | cat')).toBe('<a>after\n');
    const path = fileWith('b\n');
    expect(inShell('"$0" --input-type=module -e "$1" <"$2" >"$2.out"; cat "$2.out"', path)).toBe(
      '<b>after\n',
    );
  });

  test.each([
    ['a folder as stdin', '"$0" --input-type=module -e "$1" </', /EISDIR.*'stdin'/],
    [
      'a short write',
      'ulimit -f 1; printf %2000s | "$0" --input-type=module -e "$1" >"$2"',
      /EFBIG.*'stdout'/,
    ],
  ])('fails for %s', (_, script, cause) => {
    const run = spawnSync('sh', ['-c', script, process.execPath, echoOneLine, fileWith('')], { cwd: root });
    expect([run.status, String(run.stderr)]).toEqual([1, expect.stringMatching(cause)]);
  });

  test('half-closes a socket that is both stdin and stdout', async () => {
    const server = createServer({ pauseOnConnect: true }).listen(0, '127.0.0.1');
    await once(server, 'listening');
    const peer = connect({ port: server.address().port, host: '127.0.0.1', allowHalfOpen: true });
    const [socket] = await once(server, 'connection');
    const { status } = startNode(
      `import { openStdio } from 'chanstack';
      const channel = openStdio();
      await channel.write('bye');
      await channel.end();
      console.log('goes nowhere');
      process.exitCode = Number(await channel.readLine());`,
      { stdio: [socket, socket, 'inherit'] },
    );
    socket.destroy();
    server.close();
    let heard = '';
    await once(
      peer.on('data', (chunk) => {
        heard += chunk;
      }),
      'end',
    );
    peer.end('7\n');
    expect([heard, await status]).toEqual(['bye', 7]);
  });

  testWith('python3')('works on a terminal', () => {
    const inTerminal = 'import pty, sys; pty.spawn(sys.argv[1:])';
    expect(inShell('echo c | python3 -c "$2" "$0" --input-type=module -e "$1"', inTerminal)).toContain(
      '<c>after',
    );
  });

  test('does not keep the process alive once closed, even with a read waiting', async () => {
    const { child, status } = startNode(`
      import { openStdio } from 'chanstack';
      const channel = openStdio();
      channel.read().catch(() => {});
      setImmediate(() => channel.close());`);
    expect(await status).toBe(0);
    child.stdin.destroy();
  });

  test('shows its reader the end while the process lives on', async () => {
    const { child, status } = startNode(`
      import { openStdio } from 'chanstack';
      const channel = openStdio();
      await channel.write('bye');
      await channel.end();
      process.exitCode = Number(await channel.readLine());`);
    expect((await child.stdout.toArray()).join('')).toBe('bye');
    child.stdin.end('7\n');
    expect(await status).toBe(7);
  });

  test('hands a slow reader everything, trailer too, before process.exit', async () => {
    const { child } = startNode(`
      import { gzip, openStdio } from 'chanstack';
      const channel = openStdio();
      await channel.push(gzip({ level: 0 }));
      channel.write(Buffer.alloc(2_000_000));
      console.error('writing');
      await channel.close();
      process.exit(0);`);
    await once(child.stderr, 'data');
    expect(gunzipSync(Buffer.concat(await child.stdout.toArray())).length).toBe(2_000_000);
  });
});

testWith('python3')('a terminal that a session leader opens does not become its controlling terminal', () => {
  const source = `
    import { openSync } from 'node:fs';
    import { openFile } from 'chanstack';
    for (const flags of ['r', 'r+', 'w', 2]) await openFile(process.argv[1], flags).catch(() => {});
    try { openSync('/dev/tty'); } catch (error) { console.log(error.code); }`;
  const script = `import os, subprocess, sys
master, slave = os.openpty()
subprocess.run(sys.argv[1:] + [os.ttyname(slave)], start_new_session=True)`;
  const args = ['-c', script, process.execPath, '--input-type=module', '-e', source];
  expect(execFileSync('python3', args, { cwd: root, encoding: 'utf8' })).toBe('ENXIO\n');
});
