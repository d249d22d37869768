import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { createServer } from 'node:net';
import { join } from 'node:path';
import { attachTool, startTool } from 'chanstack/kv';
import { tcl } from 'chanstack/tcl';
import { expect } from 'vitest';
import { shell as commandLine } from '../../cli/support.js';
import { root, scratchFolder } from '../../support/files.js';
import { testAsRootWith } from '../../support/peers.js';
import { sshHost } from './hosts.js';
import {
  eventually,
  failureOf,
  fileWith,
  isRunning,
  LIBRARY,
  listener,
  NETLIST,
  program,
  start,
  textOf,
} from './support.js';

const testOverSsh = (...peers) => testAsRootWith('ssh', 'sshd', ...peers);
const test = testOverSsh('tclsh');
const upload = (tool, name, text) => tool.eval(tcl`set f [open ${name} w]; puts $f ${text}; close $f`);

test('a folder and values arrive unchanged, on a host that sees none of our files', async () => {
  const [cwd, ODD] = ["/tmp/it's a $HOME", 'a b\'"$x `id` \\ !\n*'];
  const tool = await start('tclsh', { ssh: sshHost()(), cwd, env: { ODD } });
  const facts = await tool.eval(tcl`list [pwd] $env(ODD) $env(FROM_LOGIN) [file exists ${scratchFolder()}]`);
  expect(facts.toList()).toEqual([cwd, ODD, 'yes', '0']);
  expect(await textOf(tool.eval('glob -nocomplain /tmp/chanstack-*'))).toBe('');
  await tool.expose('twice', (text) => text.text.repeat(2));
  expect((await tool.run('puts [twice µ]; puts stderr b')).output).toBe('µµ\nb\n');
  expect((await textOf(tool.call('set', 'x', 'é'.repeat(500_000)))).length).toBe(500_000);
  await expect(tool.eval('exit 7')).rejects.toMatchObject({ status: 7 });
});

test('a login without a locale gets UTF-8, for output, scripts, paths and programs', async () => {
  const tool = await start('tclsh', { ssh: sshHost()(), cwd: '/tmp', env: { WORD: 'µ→' } });
  await tool.eval('file mkdir µ→; cd µ→; exec sh -c {echo "set sourced µ→" > a.tcl}');
  const facts = await tool.eval(
    'list $env(WORD) [exec pwd] [source a.tcl] [exec sh -c {printf %s "$0" | wc -c} µ→]',
  );
  expect(facts.toList()).toEqual(['µ→', '/tmp/µ→', 'µ→', '5']);
  await tool.close();
  const { heard, output } = listener();
  const other = await start('tclsh', { ssh: sshHost()(), output });
  await other.eval('puts µ→; puts stderr →µ');
  await other.close();
  expect(heard).toEqual({ stdout: expect.stringMatching(/µ→\n$/), stderr: expect.stringMatching(/→µ\n$/) });
});

testOverSsh('yosys')('drives Yosys, behind a launcher on that host', async () => {
  const yosys = await start('yosys', { ssh: sshHost()(), cwd: '/tmp', launcher: ['env', 'VIA=a launcher'] });
  await upload(yosys, 'top.v', 'module top(input a, input b, output y); assign y = a & b; endmodule');
  expect((await yosys.run('yosys read_verilog top.v; yosys stat; puts $env(VIA)')).output).toMatch(
    /\$and.*a launcher\n$/s,
  );
  await expect(yosys.capture('yosys read_verilog missing.v')).rejects.toThrow(
    /status 1.*ERROR: .*missing\.v/s,
  );
});

testOverSsh('sta', 'tcl-thread')('keeps OpenSTA there in a session, and interrupts it', async () => {
  const session = join(scratchFolder(), 'session');
  const first = await start('opensta', { ssh: sshHost()(), cwd: '/tmp', session });
  await Promise.all([upload(first, 'a.lib', LIBRARY), upload(first, 'a.v', NETLIST)]);
  await first.eval('read_liberty a.lib; read_verilog a.v; link_design top');
  await first.detach();
  const { output, printed } = listener();
  const second = await attachTool(session, { output });
  try {
    const runaway = failureOf(second.eval('puts begun; while 1 {}'));
    await printed('begun');
    await second.interrupt();
    expect(await runaway).toMatchObject({ message: 'interrupted' });
    expect(await second.capture('report_instance u1')).toMatch(/^Instance u1\n.*BUF/s);
  } finally {
    await second.close();
  }
});

test('a refused login, a missing tool and a missing folder say what the other side printed', async () => {
  const host = sshHost();
  const attempt = (tool, options) =>
    failureOf(startTool(tool, { output: 'ignore', ssh: host(), ...options }));
  expect(await attempt('tclsh', { ssh: host('stranger') })).toMatchObject({
    status: 255,
    message: expect.stringMatching(/Welcome to the farm.*Permission denied/s),
  });
  expect((await attempt({ command: 'absent', args: () => [] })).message).toContain('absent is not installed');
  expect((await attempt('tclsh', { cwd: '/no/such folder' })).message).toContain('/no/such folder');
});

test('a busy tool ends when its ssh dies, or its client', async () => {
  const ssh = sshHost()();
  const tool = await start('tclsh', { ssh });
  const remote = (await tool.eval('pid')).toNumber();
  // More than the pipes hold waits behind the busy call.
  const calls = ['while 1 {after 100}', ...Array(50).fill(`# ${'x'.repeat(5000)}`)].map((each) =>
    failureOf(tool.eval(each)),
  );
  expect(isRunning(remote)).toBe(true);
  process.kill(tool.pid, 'SIGKILL');
  await Promise.all([...calls, eventually(() => !isRunning(remote))]);

  const code = `const tool = await startTool('tclsh', { ssh: ${JSON.stringify(ssh)}, output: 'ignore' });
    await tool.expose('report', (pid) => console.log(pid.text));
    await tool.eval('report [pid]; after 60000');`;
  const client = spawn(process.execPath, program(code), { cwd: root, stdio: ['ignore', 'pipe', 'inherit'] });
  const orphan = Number(await once(client.stdout, 'data'));
  expect(isRunning(orphan)).toBe(true);
  client.kill('SIGKILL');
  await eventually(() => !isRunning(orphan));
});

test('the socket transport closes in good order through ssh -R', async () => {
  const probes = [createServer(), createServer()];
  await Promise.all(probes.map((probe) => once(probe.listen(0, '127.0.0.1'), 'listening')));
  const [near, far] = probes.map((probe) => probe.address().port);
  await Promise.all(probes.map((probe) => once(probe.close(), 'close')));
  const launcher = ['ssh', '-R', `127.0.0.1:${far}:127.0.0.1:${near}`, ...sshHost({ shared: true })()];
  const tool = await start('tclsh', {
    transport: 'socket',
    launcher,
    address: { port: near },
    connectTo: { port: far },
  });
  expect((await tool.run('puts far')).output).toBe('far\n');
  await tool.close();
});

test('chanstack tcl sends a local file to the host', () => {
  const env = { SSH: sshHost()().join(' '), FILE: fileWith('script.tcl', 'set env(FROM_LOGIN)\n') };
  expect(commandLine('chanstack tcl --ssh "$SSH" --file "$FILE"', { env })).toMatchObject({
    status: 0,
    stdout: 'message of the dayyes\n',
  });
});

test('that file gets its arguments and stdin there, and may exit', () => {
  const env = { SSH: sshHost()().join(' '), FILE: fileWith('a.tcl', 'puts " $argv [gets stdin]"; exit 4\n') };
  const run = commandLine('chanstack tcl --ssh "$SSH" --file "$FILE" -- -v', { env, input: 'µ\n' });
  expect(run).toMatchObject({ status: 4, stdout: 'message of the day -v µ\n' });
});
