import { mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { homedir } from 'node:os';
import { join } from 'node:path';
import { startTool } from 'chanstack/kv';
import { describe, expect } from 'vitest';
import { scratchFolder } from '../../support/files.js';
import { testAsRootWith, testWith } from '../../support/peers.js';
import { sshHost } from './hosts.js';
import { attach, failureOf, listener, sessionPath, start, textOf, transports } from './support.js';

const test = testWith('tclsh');
const testOverSsh = testAsRootWith('ssh', 'sshd', 'tclsh');

for (const [place, testThere, optionsOf] of [
  ['here', test, () => ({})],
  ['over ssh', testOverSsh, () => ({ ssh: sshHost()() })],
]) {
  testThere(`each end has its reason, status and signal ${place}`, async () => {
    const options = optionsOf();
    async function endOf(script, act = () => {}, more = {}) {
      const tool = await start('tclsh', { ...options, ...more });
      const [error] = await Promise.all([failureOf(tool.eval(script)), act(tool)]);
      return error;
    }
    const ends = await Promise.all([
      endOf('exec kill -SEGV [pid]'),
      endOf('exit 139'),
      endOf('exit 255'),
      endOf('after 60000', (tool) => tool.kill()),
      endOf('after 60000', undefined, { timeoutMs: 500 }).catch((error) => error),
    ]);
    expect(ends.map(({ reason, status, signal }) => [reason, status, signal])).toEqual([
      ['signal', null, 'SIGSEGV'],
      ['exit', 139, null],
      ['exit', 255, null],
      ['killed', null, 'SIGKILL'],
      ['timeout', null, 'SIGTERM'],
    ]);
  });
}

testOverSsh('a lost link is no exit, ~ is the home folder, and -tt does no harm', async () => {
  const tool = await start('tclsh', { ssh: ['-tt', ...sshHost()()], cwd: '~' });
  expect(await textOf(tool.eval('pwd'))).toBe(homedir());
  const busy = failureOf(tool.eval('after 60000'));
  const [proxy] = readFileSync(`/proc/${tool.pid}/task/${tool.pid}/children`, 'utf8').split(' ');
  process.kill(Number(proxy), 'SIGKILL');
  expect(await busy).toMatchObject({ reason: 'link', status: null, signal: null });
});

test("an aborted run has its output, and ending it is no error that would hide the abort's reason", async () => {
  const controller = new AbortController();
  const reason = new Error('too slow');
  async function work() {
    const output = () => controller.abort(reason);
    await using tool = await startTool('tclsh', { closeTimeoutMs: 0, output });
    await tool.run('puts begun; after 60000', { signal: controller.signal });
  }
  expect(await failureOf(work())).toBe(reason);
  expect(reason.output).toMatch(/^begun/);
});

test('with closeAfterCalls, the time for a close starts after the earlier calls', async () => {
  const tool = await start('tclsh', { closeAfterCalls: true, closeTimeoutMs: 0 });
  const long = textOf(tool.eval('after 200; list done'));
  // With no time at all, the tool may be stopped while it quits.
  await tool.close().catch((error) => expect(error.reason).toBe('killed'));
  expect(await long).toBe('done');
});

describe.each(transports)('over %s', (transport) => {
  test('logFile gets everything, also what capture keeps from the output', async () => {
    const logFile = join(scratchFolder(), 'log');
    writeFileSync(logFile, 'earlier\n');
    const tool = await start('tclsh', { transport, logFile });
    await tool.eval('puts a; puts stderr b');
    await failureOf(tool.capture('puts c; error no'));
    await tool.close();
    expect(readFileSync(logFile, 'utf8')).toBe('earlier\na\nb\nc\n');
    await expect(start('tclsh', { transport, logFile: '/no/folder/log' })).rejects.toMatchObject({
      code: 'ENOENT',
    });
  });

  test('text is UTF-8 without a locale', async () => {
    for (const locale of [{}, { LC_ALL: 'C' }]) {
      const { heard, output } = listener();
      const folder = join(scratchFolder(), 'µ');
      mkdirSync(folder);
      const tool = await start('tclsh', {
        transport,
        output,
        folder,
        env: { PATH: process.env.PATH, ...locale },
      });
      await tool.eval('puts "5 µm 回路"');
      await tool.close();
      expect(heard.stdout).toBe('5 µm 回路\n');
    }
  });
});

testOverSsh(
  "a later client of a session over ssh hears of a crash as such, and sees none of the shell's report",
  async () => {
    const session = sessionPath();
    await (await start('tclsh', { ssh: sshHost()(), session, launcher: ['env'] })).detach();
    const { heard, output } = listener();
    const tool = await attach(session, { output });
    await expect(tool.eval('exec kill -SEGV [pid]')).rejects.toMatchObject({
      reason: 'signal',
      signal: 'SIGSEGV',
    });
    expect(heard).toEqual({ stdout: '', stderr: '' });
  },
);
