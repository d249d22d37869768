// Nothing is lost in silence, whatever the two ends of `chanstack pipe` are.
import { spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { chmodSync, cpSync, existsSync, readdirSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:net';
import { join } from 'node:path';
import { connect, listen } from 'chanstack';
import { describe, expect, onTestFinished, test } from 'vitest';
import { gate } from '../channel/support.js';
import { root, scratchFolder } from '../support/files.js';
import { shell, start } from './support.js';

/** Runs `script` in a folder where the file `f` holds `old`. */
function withFile(script) {
  const cwd = scratchFolder();
  writeFileSync(join(cwd, 'f'), 'old\n');
  const result = shell(script, { cwd });
  return { ...result, f: readFileSync(join(cwd, 'f'), 'utf8'), files: readdirSync(cwd) };
}

test.each([
  ['ulimit -f 1; printf %2000s | chanstack pipe >out', /EFBIG.*'stdout'/],
  ['ulimit -f 1; chanstack pipe --help >out', /EFBIG/],
  ['mkfifo p; head -c 1 p & chanstack pipe --from /dev/zero --to p', /EPIPE.*'p'/],
  ['ulimit -f 1; chanstack pipe --from /dev/zero --to "exec:sleep 0.2; exec yes 2>&-" >out', /EFBIG/],
  ['ulimit -f 1; yes | chanstack pipe --to exec:cat >out', /EFBIG/],
  ['ulimit -f 1; printf %2000s | chanstack pipe --to f', /EFBIG.*'f'/],
  ...(existsSync('/dev/full')
    ? [
        ['chanstack pipe <f >/dev/full', /ENOSPC/],
        ['chanstack pipe <f --to /dev/full', /ENOSPC.*\/dev\/full/],
      ]
    : []),
  ...(process.platform === 'linux'
    ? [
        ['chanstack pipe <f >&-; exit $?', /stdout is closed/],
        ['chanstack pipe --to f <&-; exit $?', /stdin is closed/],
      ]
    : []),
  ['chanstack pipe --to f <.', /EISDIR.*'stdin'/],
  ['chanstack pipe --to f --from .', /EISDIR.*'\.'/],
  ['chanstack pipe <f >>f', /also the output/],
  ['ln f g; chanstack pipe --from g --to /dev/fd/3 3>>f', /also the output/],
  ['chanstack pipe --from f --to exec:cat >>f', /also the output/],
  ['chanstack pipe --follow --from f --to f', /also the output/],
  ['ln -s nowhere link; chanstack pipe <f --to link', /a link to nothing/],
])('%s fails, and the file is kept', (script, cause) => {
  const { status, stderr, f, files } = withFile(script);
  expect([status, stderr, f]).toEqual([1, expect.stringMatching(cause), 'old\n']);
  expect(files.filter((name) => name.startsWith('.'))).toEqual([]);
});

test.each([
  ['stderr', 'echo new | chanstack pipe --to /dev/stderr 2>>f; cat f', 'old\nnew\n'],
  [
    'a descriptor',
    '{ echo a >&3; echo b | chanstack pipe --to /dev/fd/3; echo c >&3; } 3>f; cat f',
    'a\nb\nc\n',
  ],
  ['a descriptor that is a socket', 'chanstack pipe <f --to /dev/fd/3 3>&1 >/dev/null; echo on', 'old\non\n'],
  ['a second link', 'ln f g; echo longer | chanstack pipe --to f; cat g', 'longer\n'],
  ['a symbolic link', 'ln -s f g; echo n | chanstack pipe --to g; cat f', 'n\n'],
  ['a file that is open', 'exec 3<f; echo new | chanstack pipe --to f; cat <&3', 'new\n'],
  [
    'a FIFO, with nothing to say',
    'mkfifo p; chanstack pipe --to p </dev/null & cat p; wait $! && echo end',
    'end\n',
  ],
  ["a command's /dev/stdout", "chanstack pipe --from 'exec:cat f >/dev/stdout'", 'old\n'],
])('output gets through %s', (_, script, stdout) => {
  expect(withFile(script)).toMatchObject({ status: 0, stdout, stderr: '' });
});

test('output may be thrown away, by a shell or by a program', () => {
  expect(withFile('chanstack pipe <f >/dev/null').status).toBe(0);
  const args = [join(root, 'dist/cli/main.js'), 'pipe'];
  expect(spawnSync(process.execPath, args, { stdio: 'ignore' }).status).toBe(0);
  const inherited = ['-c', '"$@"; exit $?', 'sh', process.execPath, ...args];
  expect(spawnSync('sh', inherited, { stdio: 'ignore' }).status).toBe(0);
});

test('a drive letter is no scheme where the platform says Windows', () => {
  const asWindows = `data:text/javascript,Object.defineProperty(process,'platform',{value:'win32'})`;
  const script = String.raw`"$NODE" --import "${asWindows}" "$CLI" pipe --from 'C:\in'`;
  expect(shell(script).stderr).toMatch(/ENOENT/);
});

test('stdin is read from where the shell has left it', () => {
  expect(withFile('echo two >>f; { read one; chanstack pipe --from /dev/fd/0; } <f').stdout).toBe('two\n');
});

test("a private file's draft is private too", async () => {
  const cwd = scratchFolder();
  writeFileSync(join(cwd, 'secret'), '', { mode: 0o600 });
  start(['pipe', '--to', 'secret'], { cwd });
  await expect.poll(() => readdirSync(cwd), { timeout: 20_000 }).toHaveLength(2);
  expect(readdirSync(cwd).map((name) => statSync(join(cwd, name)).mode & 0o777)).toEqual([0o600, 0o600]);
});

test('the copy of a private file is private', async () => {
  const cwd = scratchFolder();
  const script = `umask 022; for mode in 600 640 444; do
    echo a >in$mode; chmod $mode in$mode; chanstack pipe --from in$mode --to out$mode; done`;
  shell(script, { cwd });
  start(['pipe', '--follow', '--from', 'in600', '--to', 'live'], { cwd });
  await expect.poll(() => existsSync(join(cwd, 'live')), { timeout: 20_000 }).toBe(true);
  const modes = ['out600', 'out640', 'out444', 'live'].map((name) => statSync(join(cwd, name)).mode & 0o777);
  expect(modes).toEqual([0o600, 0o640, 0o644, 0o600]);
});

test('permissions count as they do for cp, and the owner stays', () => {
  const cwd = scratchFolder();
  // Root may write anything, so it runs a copy of the command as nobody.
  const user = process.getuid() === 0 ? { uid: 65534, gid: 65534 } : {};
  for (const part of ['dist', 'package.json', 'node_modules/commander'])
    cpSync(join(root, part), join(cwd, part), { recursive: true, filter: (path) => !path.endsWith('.d.ts') });
  const write = (name, mode) => {
    const path = join(cwd, name);
    writeFileSync(path, 'old');
    chmodSync(path, mode);
    chmodSync(cwd, 0o555);
    const args = ['dist/cli/main.js', 'pipe', '--to', name];
    const { status, stderr, error } = spawnSync(process.execPath, args, { cwd, input: 'new', ...user });
    chmodSync(cwd, 0o755);
    return error ?? [status, String(stderr), readFileSync(path, 'utf8'), statSync(path).uid];
  };
  const owner = process.getuid();
  expect(write('read-only', 0o444)).toEqual([1, expect.stringMatching(/EACCES.*read-only/), 'old', owner]);
  expect(write('in a closed folder', 0o666)).toEqual([0, '', 'new', owner]);
});

describe('a connection', () => {
  async function sendTo(serve, data) {
    const server = createServer({ allowHalfOpen: true }, serve).listen(0, '127.0.0.1');
    onTestFinished(() => void server.close());
    await once(server, 'listening');
    const copy = start(['pipe', '--to', `tcp:${server.address().port}`]);
    copy.child.stdin.on('error', () => {}).end(data);
    return [await copy.status, copy.stderr];
  }

  test('whose peer answers everything does not stall', async () => {
    expect(await sendTo((socket) => socket.pipe(socket), Buffer.alloc(30_000_000))).toEqual([0, '']);
  });

  test('whose peer resets it is a failure', async () => {
    const outcome = await sendTo((socket) => socket.resetAndDestroy(), Buffer.alloc(30_000_000));
    expect(outcome).toEqual([1, expect.stringMatching(/ECONNRESET|EPIPE/)]);
  });

  test.each(['bad input', 'a signal'])('is reset if %s ends the copy', async (cause) => {
    const accepted = gate();
    await using server = await listen({ port: 0 }, accepted.open);
    const copy = start(['pipe', '--decode', 'lines', '--to', `tcp:${server.address.port}`]);
    copy.child.stdin.write('good\n');
    const peer = await accepted.opened;
    expect(await peer.readLine()).toBe('good');
    if (cause === 'a signal') copy.child.kill();
    else copy.child.stdin.write(Buffer.of(0xff, 0x0a));
    await expect(peer.read()).rejects.toMatchObject({ code: 'ECONNRESET' });
  });

  test('whose peer never closes it ends all the same', async () => {
    expect(await sendTo((socket) => onTestFinished(() => void socket.destroy()), 'x')).toEqual([0, '']);
  });

  test('after the first is refused, and not taken and dropped', async () => {
    const copy = start(['pipe', '--from', 'listen:0']);
    const port = await copy.port();
    await using first = await connect({ port });
    await first.write('x');
    await expect.poll(() => copy.stdout, { timeout: 20_000 }).toBe('x');
    await expect(connect({ port })).rejects.toMatchObject({ code: 'ECONNREFUSED' });
  });
});
