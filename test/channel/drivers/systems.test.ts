// The paths that macOS and Windows take, forced on this system. What their documents promise is played by stand-ins.
import { spawnSync } from 'node:child_process';
import { join } from 'node:path';
import { listen } from 'chanstack';
import { expect, test } from 'vitest';
import { root, scratchFolder } from '../../support/files.js';
import { fileWith } from './support.js';

/** Runs a module with `process.platform` set, and returns all that it prints. `script` starts it as "$@". */
function runAs(platform, source, script = '"$@"') {
  const module = `import fs from 'node:fs';
    const { stdout, stderr } = process;
    Object.defineProperty(process, 'platform', { value: '${platform}' });
    setTimeout(() => process.exit(1), 10_000).unref();
    const chanstack = await import('chanstack');
    ${source}`;
  const args = ['-c', script, 'sh', process.execPath, '--input-type=module', '-e', module];
  const { stdout, stderr } = spawnSync('sh', args, { cwd: root, encoding: 'utf8' });
  return stdout + stderr;
}

/** A stand-in for macOS, where opening /dev/fd/3 copies that descriptor and ignores the flags. The shell makes the copies. */
const OPEN_AS_COPY = `const { openSync } = fs;
  const copies = [4, 5, 6];
  fs.openSync = (path, ...rest) => (path === '/dev/fd/3' ? copies.shift() : openSync(path, ...rest));`;
/** Waits for the file $GO, and prints it. It gives up in the end, so that a blocked event loop is a failure and no hang. */
const AFTER_GO = 'for i in $(seq 200); do [ -s "$GO" ] || sleep 0.05; done; cat "$GO"';
const goScript = () => `export GO='${join(scratchFolder(), 'go')}';`;
const WITH_COPIES = 'exec "$@" 3<&0 4<&0 5<&0 6<&0';

test('macOS: a silent pipe behind /dev/fd does not block the event loop', () => {
  const source = `${OPEN_AS_COPY}
    const pipe = await chanstack.openFile('/dev/fd/3');
    const all = pipe.readAll();
    setTimeout(() => fs.writeFileSync(process.env.GO, 'late'), 5);
    stdout.write(await all);`;
  const script = `${goScript()} { ${AFTER_GO}; } | ${WITH_COPIES}`;
  expect(runAs('darwin', source, script)).toBe('late');
});

test('macOS: an empty pipe behind /dev/fd ends, though its writer was never seen', () => {
  const source = `${OPEN_AS_COPY}
    const pipe = await chanstack.openFile('/dev/fd/3');
    stdout.write(String(await pipe.read()));`;
  expect(runAs('darwin', source, `: | { cat; ${WITH_COPIES}; }`)).toBe('null');
});

test('macOS: a full pipe behind /dev/fd does not block the event loop', () => {
  const source = `${OPEN_AS_COPY}
    const pipe = await chanstack.openFile('/dev/fd/3', 'w');
    setTimeout(() => fs.writeFileSync(process.env.GO, 'go '), 5);
    await pipe.write(Buffer.alloc(1_000_000));
    await pipe.close();`;
  const script = `${goScript()} "$@" 3>&1 4>&1 5>&1 6>&1 | { ${AFTER_GO}; wc -c; }`;
  expect(runAs('darwin', source, script)).toMatch(/^go +1000000\n$/);
});

test('macOS: a socket path may have 103 bytes', () => {
  const source = `for (const length of [103, 104])
    await chanstack.connect({ path: 'x'.repeat(length) }).catch(({ code }) => stdout.write(code + ' '));`;
  expect(runAs('darwin', source)).toBe('ENOENT ENAMETOOLONG ');
});

test('Windows: a socket path must name a pipe', () => {
  const pipe = JSON.stringify(String.raw`\\.\pipe\chanstack-test`);
  const source = `await chanstack.listen({ path: 'a.sock' }, () => {}).catch(({ message }) => console.log(message));
    await chanstack.connect({ path: ${pipe} }).catch(({ code }) => console.log(code));`;
  expect(runAs('win32', source).split('\n')).toEqual([
    String.raw`EINVAL: on Windows a socket path must start with \\.\pipe\, unlike a.sock`,
    'ENOENT',
    '',
  ]);
});

test.each([
  ['win32', 'new'],
  ['linux', 'old'],
])('%s: where a write leaves the times as they were, the next chunk is %s', (platform, expected) => {
  const path = JSON.stringify(fileWith(Buffer.alloc(1 << 20)));
  // The stand-in has frozen times and a frozen clock, and it reads at once.
  const source = `const { fstatSync } = fs;
    fs.fstatSync = (fd) => Object.assign(fstatSync(fd), { ctimeMs: 1, mtimeMs: 1 });
    process.uptime = () => 0;
    const file = await chanstack.openFile(${path});
    file.base.read = async (buffer, at, size, position) => ({ bytesRead: fs.readSync(file.base.fd, buffer, at, size, position) });
    await file.read();
    await file.read();
    fs.writeFileSync(${path}, Buffer.alloc(1 << 20, 1));
    stdout.write((await file.read())[0] ? 'new' : 'old');
    await file.close();`;
  expect(runAs(platform, source)).toBe(expected);
});

test('Windows: a followed file that is being removed, and so refuses access, is read on', () => {
  const path = JSON.stringify(fileWith(''));
  const source = `const log = await chanstack.openFile(${path}, 'r', { follow: true });
    fs.promises.stat = async () => {
      fs.appendFileSync(${path}, 'more\\n');
      throw Object.assign(new Error('delete pending'), { code: 'EPERM' });
    };
    console.log(await log.readLine());
    await log.close();`;
  expect(runAs('win32', source)).toBe('more\n');
});

test('Windows: the end of the output leaves stdout open', () => {
  expect(runAs('win32', `await chanstack.openStdio().end(); fs.writeSync(1, 'open');`)).toBe('open');
});

test('a console without the private members of Node is redirected too', () => {
  const source = `const { redirectConsole } = await import('./dist/esm/platform/standard-streams.js');
    const { Writable } = await import('node:stream');
    const marked = new Writable({ write: (data, _, done) => stdout.write('redirected ' + data, done) });
    globalThis.console = { log() {} };
    redirectConsole(marked, marked);
    console.log('line');`;
  expect(runAs('linux', source)).toBe('redirected line\n');
});

test('a rotation is noticed when the system does not name the file', () => {
  const path = JSON.stringify(fileWith('one\n'));
  const source = `const listeners = [];
    fs.watch = (path, options, listener) => ({ on() { listeners.push(listener); return this; }, close() {} });
    const log = await chanstack.openFile(${path}, 'r', { follow: true });
    fs.renameSync(${path}, ${path} + '.1');
    fs.writeFileSync(${path}, 'two\\n');
    const { open } = fs.promises;
    await new Promise((resolve) => {
      fs.promises.open = (path) => open(path).finally(resolve);
      listeners[0]('rename', null);
    });
    fs.rmSync(${path});
    console.log(await log.readLine(), await log.readLine());
    await log.close();`;
  expect(runAs('linux', source)).toBe('one two\n');
});

test('a socket in a missing folder is no matter of permissions', async () => {
  const folder = join(scratchFolder(), 'missing');
  await expect(listen({ path: join(folder, 'a.sock') }, () => {})).rejects.toMatchObject({
    code: 'ENOENT',
    path: folder,
  });
});
