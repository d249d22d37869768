import { existsSync, mkdirSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { listSessions } from 'chanstack/kv';
import { code } from 'chanstack/tcl';
import { expect } from 'vitest';
import { shell as commandLine } from '../../cli/support.js';
import { scratchFolder } from '../../support/files.js';
import { testWith, testWithEnv } from '../../support/peers.js';
import {
  attach,
  eventually,
  failureOf,
  fileWith,
  isRunning,
  sessionPath,
  start,
  waitFor,
} from './support.js';

const test = testWith('tclsh');

test('a job outlives its client, and a later one attaches at once and gets all of its output', async () => {
  const session = sessionPath();
  const [gate, logFile] = ['gate', 'log'].map((name) => join(dirname(session), name));
  const first = await start('tclsh', { session, logFile });
  await first.capture('puts captured');
  const script = `puts µ; puts stderr b; ${waitFor(gate)}; exec echo c >@stdout; incr runs`;
  const id = await first.submit(script);
  await first.detach();
  expect(await listSessions(dirname(session))).toMatchObject([
    { file: session, state: 'busy', tool: 'tclsh', script },
  ]);

  await using second = await attach(session);
  const [result, next] = [second.result(id), second.run('puts next')];
  writeFileSync(gate, '');
  expect(await result).toMatchObject({ value: { text: '1' }, output: 'µ\nb\nc\n' });
  expect((await next).output).toBe('next\n');
  await expect(second.result(id)).rejects.toMatchObject({ code: 'ENOENT' });
  expect(readFileSync(logFile, 'utf8').split('\n').sort()).toEqual(['', 'b', 'c', 'captured', 'next', 'µ']);
});

test("a job's error, a printed error and too much output come as from run", async () => {
  const tool = await start('tclsh', { session: sessionPath(), maxSize: 10_000 });
  const failing = await tool.submit('puts why; error no {} {MY CODE}');
  const printing = await tool.submit('puts "Error: slack"');
  const large = await tool.submit('puts [string repeat x 10000]');
  await expect(tool.result(large)).rejects.toMatchObject({ code: 'TOO_LARGE' });
  await expect(tool.result(printing, { strict: true })).rejects.toThrow('Error: slack');
  const expected = { name: 'TclError', message: 'no', errorCode: ['MY', 'CODE'], output: 'why\n' };
  expect(await failureOf(tool.result(failing))).toMatchObject(expected);
  await expect(tool.result('[exit]')).rejects.toThrow('has no job "[exit]"; it has none');
  await expect((await start()).submit('')).rejects.toMatchObject({ code: 'UNSUPPORTED' });
});

test('a session keeps 100 results, and refuses a further job until one is fetched', async () => {
  const tool = await start('tclsh', { session: sessionPath() });
  const ids = await Promise.all(Array.from({ length: 100 }, () => tool.submit('incr n')));
  await expect(tool.submit('incr n')).rejects.toMatchObject({ code: 'TOO_LARGE' });
  expect((await tool.result(ids[41])).value.text).toBe('42');
  expect((await tool.result(await tool.submit('incr n'))).value.text).toBe('101');
});

testWith('tcl-thread')('interrupt stops a job, from any client, and loses no other result', async () => {
  const session = sessionPath();
  const first = await start('tclsh', { session });
  const [done, runaway] = [await first.submit('list done'), await first.submit('while 1 {}')];
  await first.detach();
  await using second = await attach(session);
  const waiting = second.result(done);
  await second.interrupt();
  expect((await waiting).value.text).toBe('done');
  await expect(second.result(runaway)).rejects.toThrow('interrupted');
  const own = await second.submit('while 1 {}');
  await second.interrupt();
  await expect(second.result(own)).rejects.toThrow('interrupted');
});

test('an aborted wait keeps the result', async () => {
  const session = sessionPath();
  const gate = join(dirname(session), 'gate');
  const tool = await start('tclsh', { session });
  const id = await tool.submit(`${waitFor(gate)}; list kept`);
  const controller = new AbortController();
  const waiting = failureOf(tool.result(id, controller));
  controller.abort('enough');
  expect(await waiting).toBe('enough');
  writeFileSync(gate, '');
  expect((await tool.result(id)).value.text).toBe('kept');
});

test('listSessions tells the states apart, and passes over other files', async () => {
  const folder = scratchFolder();
  const paths = ['attached', 'busy', 'idle'].map((name) => sessionPath(folder, name));
  const [, busy, idle] = await Promise.all(paths.map((session) => start('tclsh', { session })));
  await idle.detach();
  (await busy.eval('list held'))[Symbol.dispose]();
  const running = failureOf(busy.eval('after 60000'));
  const file = JSON.parse(readFileSync(paths[0], 'utf8'));
  writeFileSync(join(folder, 'stale'), JSON.stringify({ ...file, socket: '/no/socket' }));
  writeFileSync(
    join(folder, 'unreachable'),
    JSON.stringify({ ...file, socket: '/no/socket', host: 'other' }),
  );
  writeFileSync(join(folder, 'design.v'), 'module top;');
  mkdirSync(join(folder, 'reports'));
  const states = ['attached', 'busy', 'idle', 'stale', 'unreachable'];
  await expect
    .poll(() => listSessions(folder))
    .toMatchObject(states.map((state) => ({ file: join(folder, state), state })));
  expect((await listSessions(folder))[1]).toMatchObject({ tool: 'tclsh', script: 'after 60000' });

  const { stdout } = commandLine('chanstack sessions --prune; chanstack sessions --kill busy', {
    cwd: folder,
  });
  expect(stdout).toMatch(
    /^FILE +STATE +TOOL +HOST\n.*\nbusy +busy +tclsh +\S+ +after 60000\n.*\nstale +stale, removed/,
  );
  expect(await running).toMatchObject({ reason: 'killed' });
  expect(readdirSync(folder)).toEqual(['attached', 'design.v', 'idle', 'reports', 'unreachable']);
});

test('every call that takes a script takes code too', async () => {
  const tool = await start('tclsh', { session: sessionPath(), output: 'ignore' });
  const script = code('puts a; list 1');
  expect((await tool.eval(script)).text).toBe('1');
  expect((await tool.run(script)).output).toBe('a\n');
  expect(await tool.capture(script)).toBe('a\n');
  expect((await tool.result(await tool.submit(script))).output).toBe('a\n');
});

test('a session ends at its deadline with no client there', async () => {
  const session = sessionPath();
  const tool = await start('tclsh', { session, timeoutMs: 1000 }).catch((error) => error);
  // On a busy machine, the deadline may come before the hello.
  if (tool.reason !== 'timeout') await tool.detach().catch(() => {});
  await eventually(() => !existsSync(session) && !isRunning(tool.pid));
});

test('a session works under a folder that is too long for a socket', async () => {
  const TMPDIR = join(scratchFolder(), 'x'.repeat(90));
  mkdirSync(TMPDIR);
  const env = { TMPDIR, SESSION: sessionPath() };
  const script =
    'for script in "set a 1" "incr a" exit; do chanstack tcl --session "$SESSION" "$script"; done';
  expect(commandLine(script, { env })).toEqual({ status: 0, stdout: '1\n2\n', stderr: '' });
});

testWithEnv('CHANSTACK_0_2_0')("0.2.0 and this version use one another's running sessions", async () => {
  const old = await import(
    pathToFileURL(join(process.env.CHANSTACK_0_2_0, 'dist/protocols/kv/index.js')).href
  );
  const session = sessionPath();
  const states = async () => (await listSessions(dirname(session))).map(({ state }) => state);
  const first = await old.startTool('tclsh', { session, output: 'ignore' });
  await first.eval('set design loaded');
  expect(await states()).toEqual(['attached']);
  await first.detach();
  expect(await listSessions(dirname(session))).toMatchObject([{ state: 'idle', tool: 'tclsh' }]);
  const env = { SESSION: session };
  expect(commandLine('chanstack sessions --interrupt "$SESSION"', { env }).stderr).toContain('0.2.0');
  const tool = await attach(session, { closeTimeoutMs: 0 });
  for (const refused of [tool.submit(''), tool.result('1')].map(failureOf))
    expect(await refused).toMatchObject({ code: 'UNSUPPORTED' });
  expect((await tool.run('puts $design')).output).toBe('loaded\n');
  const left = failureOf(tool.eval('after 60000'));
  await Promise.all([tool.detach(), left]);
  expect(await states()).toEqual(['busy']);
  expect(commandLine('chanstack sessions --kill "$SESSION"', { env }).status).toBe(0);
  expect([existsSync(session), isRunning(first.pid)]).toEqual([false, false]);

  const newer = await start('tclsh', { session });
  await newer.submit('puts job; set design again');
  await newer.detach();
  const older = await old.attachTool(session, { output: 'ignore' });
  expect((await older.run('puts $design')).output).toBe('again\n');
  await older.close();
});

test('the stored session files of each version open', async () => {
  for (const version of [1, 2]) {
    const text = readFileSync(new URL(`stored/version-${version}.session`, import.meta.url), 'utf8');
    const [info] = await listSessions(dirname(fileWith('a.session', text)));
    // The second names `false` as its way to the host.
    expect(info).toMatchObject({ state: 'unreachable', host: version === 1 ? 'desk' : 'farm' });
  }
});
