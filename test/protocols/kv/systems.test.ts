// Other versions of Tcl, other shells, and the paths that macOS and Windows take, forced here.
import { spawnSync } from 'node:child_process';
import { chmodSync, readFileSync, writeFileSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import { gzip, openMemory } from 'chanstack';
import { describe, expect } from 'vitest';
import { root, scratchFolder } from '../../support/files.js';
import { testAsRootWith, testWith, testWithEnv } from '../../support/peers.js';
import { sshHost } from './hosts.js';
import {
  attach,
  failureOf,
  fileWith,
  listener,
  program,
  sessionPath,
  start,
  textOf,
  transports,
} from './support.js';

for (const variable of ['CHANSTACK_TCL85', 'CHANSTACK_TCL9']) {
  const command = process.env[variable];
  const test = testWithEnv(variable);

  describe(variable, () => {
    for (const transport of transports) {
      test(`runs, captures and calls back over ${transport}`, async () => {
        const tool = await start('tclsh', { command, transport });
        expect(tool.hello.patchlevel).toMatch(variable.endsWith('9') ? /^9\./ : /^8\.5/);
        expect(await textOf(tool.call('set', 'x', 'µ😀\0'))).toBe('µ😀\0');
        await tool.expose('twice', (text) => text.text.repeat(2));
        expect((await tool.run('puts [twice µ]; puts stderr b')).output).toBe('µµ\nb\n');
        expect(await textOf(tool.call('gets', await tool.exposeChannel(openMemory('line\n'))))).toBe('line');
        await expect(tool.eval('expr 1/0')).rejects.toMatchObject({
          errorCode: ['ARITH', 'DIVZERO', 'divide by zero'],
        });
        const exposing = tool.exposeTransform(gzip());
        if (variable.endsWith('9'))
          await tool.call('chan', 'push', await tool.call('open', '/dev/null', 'w'), await exposing);
        else
          await expect(exposing).rejects.toMatchObject({
            code: 'UNSUPPORTED',
            message: expect.stringContaining('chan push'),
          });
        await tool.close();
      });
    }

    for (const durable of [false, true]) {
      (durable && command ? testAsRootWith('ssh', 'sshd') : test)(
        `keeps a job, durable: ${durable}`,
        async () => {
          const session = durable ? join(scratchFolder(), 'session') : sessionPath();
          const ssh = durable ? sshHost({ shared: true })() : undefined;
          const first = await start('tclsh', { command, session, durable, ssh });
          const ids = [await first.submit('puts µ; list a'), await first.submit('error no')];
          await first.detach();
          const second = await attach(session);
          const outcomes = await Promise.allSettled(ids.map((id) => second.result(id)));
          await second.close();
          expect(outcomes).toMatchObject([
            { value: { value: { text: 'a' }, output: 'µ\n' } },
            { reason: { message: 'no' } },
          ]);
        },
      );
    }
  });
}

for (const shell of ['mksh', 'bash', 'busybox']) {
  testWith(shell, 'tcl-thread')(`interrupt and the report of a crash work where sh is ${shell}`, async () => {
    const { output, printed } = listener();
    const launcher = ['sh', '-c', `exec ${shell === 'busybox' ? 'busybox sh' : shell}`];
    const tool = await start('tclsh', { transport: 'stdio', launcher, output });
    const runaway = failureOf(tool.eval('puts begun; while 1 {}'));
    await printed('begun');
    await tool.interrupt();
    expect(await runaway).toMatchObject({ message: 'interrupted' });
    await expect(tool.eval('exec kill -SEGV [pid]')).rejects.toMatchObject({ signal: 'SIGSEGV' });
  });
}

/** What a program prints that believes itself to be on this platform. */
function runAs(platform, code, env = {}) {
  const pretend = `Object.defineProperty(process, 'platform', { value: '${platform}' });`;
  const { stdout, stderr } = spawnSync(process.execPath, program(pretend + code), {
    cwd: root,
    encoding: 'utf8',
    env: { ...process.env, ...env },
  });
  return stdout + stderr;
}

testWith('tclsh')('as on macOS, a tool gets the socket, and its output comes through no FIFO', () => {
  const code = `for (const transport of [undefined, 'stdio']) {
    const tool = await startTool('tclsh', { transport, output: 'ignore' });
    const { value, output } = await tool.run('puts a; info exists ::chanstack::port');
    console.log(value.text, output.trim(), transport ?? (await tool.eval('file stat /dev/stdout f; set f(type)')).text);
    await tool.close();
  }`;
  expect(runAs('darwin', code)).toBe('1 a socket\n0 a stdio\n');
});

testWith('tclsh')(
  'as on Windows, a batch file starts through cmd.exe, and is killed with its children',
  () => {
    const folder = scratchFolder();
    function standIn(name, script) {
      writeFileSync(join(folder, name), `#!/bin/sh\n${script}\n`);
      chmodSync(join(folder, name), 0o755);
    }
    // Stand-ins, which note their arguments. The first runs the bridge, whose path follows -source.
    standIn(
      'cmd.exe',
      `printf '%s\\n' "$@" > "$NOTES"; exec tclsh "$(printf %s "$6" | sed 's/.*-source \\([^ ]*\\) .*/\\1/')"`,
    );
    standIn('taskkill', 'echo "$1 $3 $4" >> "$NOTES"; kill -9 $2');
    standIn('vivado.bat', 'exit 1');
    const extraArgs = ['a b', '"&calc', '%PATH%', 'C:\\dir\\', ''];
    const code = `const env = { ComSpec: process.env.CMD, Path: 'C:/none;${folder}', NOTES: process.env.NOTES, PATH: process.env.PATH };
    const tool = await startTool('vivado', { env, extraArgs: ${JSON.stringify(extraArgs)} });
    console.log((await tool.eval('info exists ::chanstack::port')).text);
    await tool.kill();
    await startTool('vivado', { env, extraArgs: ['a\\n&calc'] }).catch((error) => console.log(error.name));`;
    const NOTES = fileWith('notes', '');
    const env = { NOTES, CMD: join(folder, 'cmd.exe'), PATH: folder + delimiter + process.env.PATH };
    expect(runAs('win32', code, env)).toBe('1\nTypeError\n');
    expect(
      readFileSync(NOTES, 'utf8')
        .replace(/\S+bridge\.tcl/, 'BRIDGE')
        .split('\n'),
    ).toEqual([
      ...['/d', '/e:on', '/v:off', '/s', '/c'],
      `""${folder}/vivado.bat" -mode batch -nojournal -source BRIDGE "a b" """&calc" "%%cd:~,%PATH%%cd:~,%" "C:\\dir\\\\" """`,
      '/pid /t /f',
      '',
    ]);
  },
);
