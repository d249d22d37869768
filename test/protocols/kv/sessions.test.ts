import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, readdirSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { startTool } from 'chanstack/kv';
import { tcl } from 'chanstack/tcl';
import { expect } from 'vitest';
import { start as startCommand } from '../../cli/support.js';
import { root, scratchFolder } from '../../support/files.js';
import { testWith } from '../../support/peers.js';
import {
  attach,
  eventually,
  failureOf,
  fileWith,
  isRunning,
  listener,
  sessionPath,
  shell,
  start,
  textOf,
} from './support.js';

const test = testWith('tclsh');
const read = (session) => JSON.parse(readFileSync(session, 'utf8'));

test('a tool keeps its state for one client after another, and takes its file along when it exits', async () => {
  const [session, folder] = [sessionPath(), scratchFolder()];
  const first = await start('tclsh', { session, folder });
  expect(statSync(session).mode & 0o777).toBe(0o600);
  expect(read(session)).toMatchObject({ format: 'chanstack-session', version: 1 });
  await first.expose('gone', () => {});
  const earlier = first.eval('after 0 {set fired yes}; set design loaded');
  const waiting = attach(session);
  const controller = new AbortController();
  const impatient = failureOf(attach(session, { signal: controller.signal }));
  controller.abort('enough');
  expect(await impatient).toBe('enough');
  await first[Symbol.asyncDispose]();
  expect(await textOf(earlier)).toBe('loaded');
  await expect(first.eval('')).rejects.toThrow('tclsh has been detached');

  const second = await waiting;
  expect(second.pid).toBe(first.pid);
  const script = 'puts $design; puts stderr $fired; array size cmd_results';
  expect(await second.run(script)).toMatchObject({ value: { text: '0' }, output: 'loaded\nyes\n' });
  await expect(second.eval('gone')).rejects.toThrow('has left the session');
  await second.close();
  expect([isRunning(first.pid), readdirSync(dirname(session)), readdirSync(folder)]).toEqual([false, [], []]);
  await expect(attach(session)).rejects.toMatchObject({ code: 'ENOENT' });
});

test("a client that dies in mid-call leaves the session usable, and nobody gets that call's answer", async () => {
  const session = sessionPath();
  const gate = join(dirname(session), 'gate');
  await (await start('tclsh', { session })).detach();
  const slow = tcl`puts begun; while {![file exists ${gate}]} {after 5}; puts stale; catch hang; set late 1; list stale`;
  for (const script of [slow, 'hang']) {
    const code = `import { attachTool } from 'chanstack/kv';
      const tool = await attachTool(${JSON.stringify(session)});
      await tool.expose('hang', () => new Promise(() => console.log('begun')));
      await Promise.all([tool.run(${JSON.stringify(script)}), tool.eval('list stale')]);`;
    const client = spawn(process.execPath, ['--input-type=module', '-e', code], { cwd: root });
    await once(client.stdout, 'data');
    client.kill('SIGKILL');
    const { heard, output } = listener();
    const attaching = attach(session, { output });
    writeFileSync(gate, '');
    await using tool = await attaching;
    expect(await tool.run('puts mine; set late')).toMatchObject({ value: { text: '1' }, output: 'mine\n' });
    expect(heard).toEqual({ stdout: 'mine\n', stderr: '' });
  }
});

test('without the secret nobody gets in, and kill ends a busy session', async () => {
  const session = sessionPath();
  const tool = await start('tclsh', { session });
  expect(statSync(dirname(read(session).socket)).mode & 0o777).toBe(0o700);
  const guess = fileWith('guess', JSON.stringify({ ...read(session), secret: '0'.repeat(64) }));
  await expect(attach(guess)).rejects.toMatchObject({ code: 'EACCES' });
  const busy = failureOf(tool.eval('after 60000'));
  await tool.kill();
  expect([await busy, existsSync(session)]).toMatchObject([{ signal: 'SIGKILL' }, false]);
});

test('a stale file is recognised, and of several starts at once one replaces it', async () => {
  const session = sessionPath();
  const killed = await start('tclsh', { session });
  await killed.detach();
  const { pid, socket } = read(session);
  process.kill(pid, 'SIGKILL');
  await eventually(() => !isRunning(killed.pid) && !existsSync(socket));
  await expect(attach(session)).rejects.toMatchObject({
    code: 'CLOSED',
    message: expect.stringContaining('stale'),
  });
  const outcomes = await Promise.allSettled([1, 2, 3].map(() => start('tclsh', { session })));
  expect(outcomes.map(({ reason }) => reason?.code ?? 'started').sort()).toEqual([
    'EEXIST',
    'EEXIST',
    'started',
  ]);
  expect(readdirSync(dirname(session))).toEqual(['session']);
});

test('a file of another kind, version or host is left alone, and a failed start leaves none', async () => {
  const known = {
    format: 'chanstack-session',
    version: 1,
    host: 'elsewhere',
    socket: '/no/socket',
    secret: 'x',
    pid: 1,
  };
  const design = fileWith('design.v', 'module top;');
  await expect(start('tclsh', { session: design })).rejects.toThrow('is not a session file');
  expect(readFileSync(design, 'utf8')).toBe('module top;');
  await expect(attach(fileWith('a', JSON.stringify(known)))).rejects.toThrow('was started on elsewhere');
  await expect(attach(fileWith('a', JSON.stringify({ ...known, version: 2 })))).rejects.toThrow(
    'of version 2',
  );
  const session = sessionPath();
  await expect(startTool(shell('echo no licence; exit 3'), { session, output: 'ignore' })).rejects.toThrow(
    /status 3.*no licence/s,
  );
  expect(existsSync(session)).toBe(false);
});

test('chanstack tcl --session starts one tool for two first uses, and exit ends it', async () => {
  const session = sessionPath();
  async function command(script) {
    const run = startCommand(['tcl', '--session', session, script]);
    return [await run.status, run.stdout, run.stderr];
  }
  const uses = await Promise.all([1, 2].map(() => command('puts stderr note; incr uses')));
  expect(uses.sort()).toEqual([
    [0, '1\n', 'note\n'],
    [0, '2\n', 'note\n'],
  ]);
  expect(await command('exit')).toEqual([0, '', '']);
  expect(existsSync(session)).toBe(false);
});

testWith('tcl-thread')('Ctrl-C to chanstack tcl --session stops the script, and keeps the tool', async () => {
  const session = sessionPath();
  const run = startCommand(['tcl', '--session', session, 'set design loaded; puts begun; while 1 {}']);
  await eventually(() => run.stdout === 'begun\n');
  run.child.kill('SIGINT');
  await run.status;
  expect(run.child.signalCode).toBe('SIGINT');
  await using tool = await attach(session);
  expect(await textOf(tool.eval('set design'))).toBe('loaded');
});
