import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, readdirSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { setTimeout } from 'node:timers/promises';
import { listSessions, startTool } from 'chanstack/kv';
import fc from 'fast-check';
import { expect, onTestFinished } from 'vitest';
import { shell as commandLine } from '../../cli/support.js';
import { root, scratchFolder } from '../../support/files.js';
import { testAsRootWith, testWithEnv } from '../../support/peers.js';
import { sshHost } from './hosts.js';
import {
  attach,
  eventually,
  failureOf,
  isRunning,
  LIBRARY,
  listener,
  NETLIST,
  shell,
  textOf,
  waitFor,
} from './support.js';

const testOverSsh = (...peers) => testAsRootWith('ssh', 'sshd', ...peers);
const test = testOverSsh('tclsh');
const slowTest = process.env.CHANSTACK_FUZZ_RUNS ? testOverSsh : () => testWithEnv('CHANSTACK_FUZZ_RUNS');
const CUTS = Number(process.env.CHANSTACK_CUTS ?? (process.env.CHANSTACK_FUZZ_RUNS ? 200 : 4));

/** A host, and the options of a durable session there that is ended with the test. */
function farm(kind = {}) {
  const host = sshHost(kind);
  const session = join(scratchFolder(), 'session');
  onTestFinished(() => {
    host.setDown(false);
    if (existsSync(session))
      commandLine('chanstack sessions --kill "$SESSION"', { env: { SESSION: session } });
  });
  return {
    host,
    session,
    options: { ssh: host(), session, durable: true, output: 'ignore', cwd: '/tmp' },
    folders: () => readdirSync(host.tmp).filter((name) => name.startsWith('chanstack-')),
    state: async () => (await listSessions(dirname(session))).map(({ state }) => state).join(),
  };
}

/** The processes that descend from this one. */
function treeOf(pid) {
  try {
    const children = readFileSync(`/proc/${pid}/task/${pid}/children`, 'utf8').split(' ').filter(Boolean);
    return [pid, ...children.map(Number).flatMap(treeOf)];
  } catch {
    return [];
  }
}

function signal(pid, name) {
  try {
    process.kill(pid, name);
  } catch {
    // It has gone already.
  }
}

testOverSsh('sta')('OpenSTA keeps its design and its job through a lost link', async () => {
  const { host, session, options, folders, state } = farm();
  const logFile = join(scratchFolder(), 'log');
  writeFileSync(join(host.tmp, 'a.lib'), LIBRARY);
  writeFileSync(join(host.tmp, 'a.v'), NETLIST);
  const first = await startTool('opensta', { ...options, logFile });
  expect(await textOf(first.eval('catch {exec node -v}'))).toBe('1');
  await first.run('read_liberty a.lib; read_verilog a.v; link_design top');
  const loading = readFileSync(logFile, 'utf8');
  expect(statSync(join(host.tmp, folders()[0])).mode & 0o777).toBe(0o700);
  expect(JSON.parse(readFileSync(session, 'utf8'))).toMatchObject({ version: 2 });
  expect(await state()).toBe('attached');
  await expect(startTool('tclsh', options)).rejects.toMatchObject({ code: 'EEXIST' });

  const script = `puts µ; ${waitFor('/tmp/gate')}; report_checks; exec echo c > /dev/stdout; incr runs`;
  const id = await first.submit(script);
  const waiting = failureOf(first.result(id));
  process.kill(first.pid, 'SIGKILL');
  expect(await waiting).toMatchObject({ reason: 'link', status: null, signal: null });
  await expect(first.close()).rejects.toMatchObject({ reason: 'link' });
  expect(await listSessions(dirname(session))).toEqual([
    { file: session, state: 'busy', tool: 'opensta', host: 'farm', script },
  ]);

  const second = await attach(session);
  const result = second.result(id);
  writeFileSync(join(host.tmp, 'gate'), '');
  expect(await result).toMatchObject({ value: { text: '1' }, output: 'µ\nNo paths found.\nc\n' });
  const report = await second.capture('report_instance u1');
  expect(report).toMatch(/^Instance u1\n.*BUF/s);
  const pid = (await second.eval('pid')).toNumber();
  await second.close();
  expect(readFileSync(logFile, 'utf8')).toBe(`${loading}µ\nNo paths found.\nc\n${report}`);
  expect([folders(), readdirSync(dirname(session)), isRunning(pid)]).toEqual([[], [], false]);
});

test('a silent link holds up neither the job nor the next client', async () => {
  const { host, session, options } = farm();
  const logFile = join(scratchFolder(), 'log');
  await (await startTool('tclsh', { ...options, logFile })).detach();
  // Several segments, and far more than the link's buffers hold.
  const job = `${waitFor('/tmp/gate')}; for {set i 0} {$i < 1000} {incr i} {puts $i[string repeat x 10000]}; close [open /tmp/done w]`;
  const code = `import { attachTool } from 'chanstack/kv';
    const tool = await attachTool(${JSON.stringify(session)}, { output: 'ignore' });
    console.log(await tool.submit(${JSON.stringify(job)}), String(tool.pid));`;
  const client = spawn(process.execPath, ['--input-type=module', '-e', code], { cwd: root });
  const [id, ssh] = String(await once(client.stdout, 'data'))
    .trim()
    .split(' ');
  signal(Number(ssh), 'SIGSTOP');
  onTestFinished(() => signal(Number(ssh), 'SIGKILL'));
  client.kill('SIGKILL');
  writeFileSync(join(host.tmp, 'gate'), '');
  await eventually(() => existsSync(join(host.tmp, 'done')));
  await using tool = await attach(session);
  const expected = Array.from({ length: 1000 }, (_, i) => `${i}${'x'.repeat(10_000)}\n`).join('');
  expect((await tool.result(id)).output === expected).toBe(true);
  expect(readFileSync(logFile, 'utf8') === expected).toBe(true);
});

testOverSsh('tcl-thread')('calls work as over plain ssh, and clients take turns', async () => {
  const { host, session, options, state, folders } = farm();
  const { heard, output, printed } = listener();
  const tool = await startTool('tclsh', {
    ...options,
    output,
    folder: "/tmp/it's a $HOME",
    env: { ODD: 'a "$b' },
  });
  const next = attach(session);
  await tool.expose('twice', (text) => text.text.repeat(2));
  expect(await textOf(tool.eval('puts stderr a; twice $env(ODD)'))).toBe('a "$ba "$b');
  expect((await textOf(tool.call('set', 'x', 'é'.repeat(50_000)))).length).toBe(50_000);
  await tool.eval('after 1 {puts timer}');
  await printed('timer');
  await tool.eval('set p [open |echo]; chan event $p readable {close $p; puts event}');
  await printed('event');
  const runaway = failureOf(tool.eval('puts begun; while 1 {}'));
  await printed('begun');
  await tool.interrupt();
  expect(await runaway).toMatchObject({ message: 'interrupted' });
  expect(heard.stderr).toMatch(/message of the day.*a\n$/s);
  await tool.detach();
  await (await next).detach();
  expect(await state()).toBe('idle');

  host.setDown(true);
  expect(await state()).toBe('unreachable');
  await expect(attach(session)).rejects.toMatchObject({ reason: 'link' });
  await expect(startTool('tclsh', options)).rejects.toMatchObject({ reason: 'link' });
  host.setDown(false);
  const last = await attach(session);
  const busy = failureOf(last.eval('after 60000'));
  await last.kill();
  expect(await busy).toMatchObject({ reason: 'killed', signal: 'SIGKILL' });
  expect([folders(), readdirSync(join(host.tmp, "it's a $HOME")), await state()]).toEqual([[], [], '']);
});

slowTest('busybox', 'tcl-thread')('a host without GNU tools keeps a job too', async () => {
  const { session, options, folders } = farm({ busybox: true });
  const first = await startTool('tclsh', options);
  expect(await textOf(first.eval('exec sed --version'))).toContain('not GNU');
  const id = await first.submit('puts begun; while 1 {}');
  await first.detach();
  const second = await attach(session);
  await second.interrupt();
  expect(await failureOf(second.result(id))).toMatchObject({ message: 'interrupted' });
  await second.close();
  expect(folders()).toEqual([]);
});

slowTest('tclsh')(
  'the host keeps at most 160 MiB, and says what it has dropped',
  async () => {
    const { host, session, options, folders, state } = farm();
    const logFile = join(scratchFolder(), 'log');
    const first = await startTool('tclsh', { ...options, logFile });
    const id = await first.submit(`${waitFor('/tmp/gate')}; time {puts [string repeat x 999999]} 200`);
    await first.detach();
    writeFileSync(join(host.tmp, 'gate'), '');
    await expect.poll(state, { timeout: 60_000 }).toBe('idle');
    const folder = join(host.tmp, folders()[0]);
    const kept = readdirSync(folder).reduce((sum, name) => sum + statSync(join(folder, name)).size, 0);
    expect(kept).toBeLessThan(160 * 2 ** 20);
    await using second = await attach(session);
    await expect(second.result(id)).rejects.toMatchObject({ code: 'TOO_LARGE' });
    expect(readFileSync(logFile).includes('could not keep the output')).toBe(true);
  },
  120_000,
);

test('each end has its reason, and leaves nothing', async () => {
  async function endOf(tool, script, more = {}) {
    const { options, folders, session } = farm();
    const error = await failureOf(
      startTool(tool, { ...options, ...more }).then((started) => started.run(script)),
    );
    expect([folders(), readdirSync(dirname(session))]).toEqual([[], []]);
    return error;
  }
  const ends = await Promise.all([
    endOf('tclsh', 'puts last; exec kill -SEGV [pid]'),
    endOf('tclsh', 'exit 139'),
    endOf('tclsh', 'after 60000', { timeoutMs: 1000 }),
    endOf(shell('echo no licence; exit 3'), ''),
    endOf({ command: 'absent', args: () => [] }, ''),
  ]);
  expect(ends).toMatchObject([
    { reason: 'signal', status: null, signal: 'SIGSEGV', output: 'last\n' },
    { reason: 'exit', status: 139, signal: null },
    { reason: 'timeout', signal: 'SIGTERM' },
    { reason: 'exit', status: 3, message: expect.stringContaining('no licence') },
    { reason: 'exit', status: 127, message: expect.stringContaining('absent is not installed') },
  ]);
});

testOverSsh('tcl-thread')('the command line submits, interrupts, and fetches a job', async () => {
  const { host, session, folders } = farm();
  const env = { SSH: host().join(' ') };
  const tcl = 'chanstack tcl --session session';
  const script = `id=$(${tcl} --ssh "$SSH" --tool tclsh --durable --submit 'puts begun; while 1 {}' 2> /dev/null)
    chanstack sessions --interrupt session; ${tcl} --result $id 2>&1; echo $?
    ${tcl} 'after 0 exit; list' > /dev/null 2>&1`;
  expect(commandLine(script, { cwd: dirname(session), env }).stdout).toBe(
    'begun\nchanstack: interrupted\n1\n',
  );
  await eventually(() => folders().length === 0);
});

testOverSsh('sta')(
  `cut ${CUTS} times at random moments, no job runs twice, and no output is lost or repeated`,
  async () => {
    const { host, session, options } = farm();
    const [logFile, journal] = ['log', 'journal'].map((name) => join(scratchFolder(), name));
    writeFileSync(join(host.tmp, 'a.lib'), LIBRARY);
    writeFileSync(join(host.tmp, 'a.v'), NETLIST);
    writeFileSync(journal, '');
    const first = await startTool('opensta', { ...options, logFile });
    await first.eval(`read_liberty a.lib; read_verilog a.v; link_design top; set runs {}
      proc job {name} {
        lappend ::runs $name
        for {set i 0} {$i < 20} {incr i} {puts "$name $i [string repeat x 500]"; report_checks; after 1}
        return $name
      }`);
    const loading = readFileSync(logFile, 'utf8');
    await first.submit('job first');
    await first.detach();
    const outputOf = (name) =>
      Array.from({ length: 20 }, (_, i) => `${name} ${i} ${'x'.repeat(500)}\nNo paths found.\n`).join('');
    // A client that fetches what is left, and then runs jobs until it is cut off. The padding lets a cut tear a record.
    const client = `import { appendFileSync } from 'node:fs'; import { attachTool } from 'chanstack/kv';
      const [session, journal, round] = process.argv.slice(1);
      const note = ({ value, output }) => appendFileSync(journal, JSON.stringify([value.text, output]) + '\\n');
      console.log('attaching');
      const tool = await attachTool(session, { output: 'ignore' });
      console.log(String(tool.pid));
      const { message } = await tool.result('none').catch((error) => error);
      for (const id of message.match(/\\d+/g) ?? []) note(await tool.result(id));
      if (round === 'last') await tool.detach();
      else for (let n = 0; ; n++) {
        note(await tool.result(await tool.submit('job ' + round + '.' + n + '; # ' + 'x'.repeat(20000))));
      }`;
    const run = (round) =>
      spawn(process.execPath, ['--input-type=module', '-e', client, session, journal, round], { cwd: root });
    const cuts = fc.record({ early: fc.nat(4), ms: fc.nat(250), linkFirst: fc.boolean() });
    for (const [round, { early, ms, linkFirst }] of fc
      .sample(cuts, { seed: 24, numRuns: CUTS, unbiased: true })
      .entries()) {
      const child = run(String(round));
      const exited = once(child, 'exit');
      let said = '';
      child.stdout.on('data', (text) => (said += text));
      // One cut in five comes while the client attaches.
      await eventually(() => said.split('\n').length > (early === 0 ? 1 : 2));
      await setTimeout(ms);
      const local = treeOf(child.pid).filter((pid) => /^(ssh|sshd|node)\n/.test(nameOf(pid)));
      for (const pid of linkFirst ? local.reverse() : local) signal(pid, 'SIGKILL');
      child.kill('SIGKILL');
      await exited;
    }
    expect(await once(run('last'), 'exit')).toEqual([0, null]);

    await using tool = await attach(session);
    const runs = (await tool.eval('set runs')).toList();
    const results = readFileSync(journal, 'utf8')
      .trimEnd()
      .split('\n')
      .map((line) => JSON.parse(line));
    expect(new Set(runs).size).toBe(runs.length);
    // A client that is killed between a result and its receipt leaves that result for the next one too.
    expect([...new Set(results.map(([name]) => name))]).toEqual(runs);
    for (const [name, output] of results) expect(output).toBe(outputOf(name));
    expect(readFileSync(logFile, 'utf8') === loading + runs.map(outputOf).join('')).toBe(true);
    expect(await tool.capture('report_instance u1')).toContain('BUF');
    if (CUTS > 100) console.log(`${CUTS} cuts: ${runs.length} jobs, ${results.length} results`);
  },
  30_000 + CUTS * 5000,
);

function nameOf(pid) {
  try {
    return readFileSync(`/proc/${pid}/comm`, 'utf8');
  } catch {
    return '';
  }
}
