import { spawnSync } from 'node:child_process';
import { mkdirSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect, test, vi } from 'vitest';
import { scratchFolder } from '../../support/files.js';
import { testWith } from '../../support/peers.js';
import { createEvaluator } from './evaluator.js';
import { clientFor, underSkill } from './stand-in.js';
import { freshId, mainCommand, serverCommand } from './support.js';

function setup(args, options = {}) {
  const [node, ...words] = [...mainCommand, 'skill', 'setup', ...args];
  return spawnSync(node, words, { encoding: 'utf8', ...options });
}

/** A stand-in for the script, where an install would have it. */
function scriptIn(folder) {
  const path = join(folder, 'skillbridge/server/python_server.il');
  mkdirSync(dirname(path), { recursive: true });
  writeFileSync(path, 'defun(pyStartServer () t)');
  writeFileSync(join(folder, 'skillbridge/__init__.py'), '');
  return path;
}

/** Evaluates the printed lines, and gives the shell command that the script makes of them. */
function commandOf(lines) {
  let script;
  let command;
  const { evalstring, variables } = createEvaluator({
    load: (path) => (script = path),
    pyStartServer(...args) {
      const setting = (name) => (args.includes(name) ? args[args.indexOf(name) + 1] : undefined);
      command = `"${setting('?python')}" "${script.slice(0, -2)}py" "${setting('?id') ?? 'default'}" INFO`;
      if (setting('?timeout')) command += ` --timeout ${setting('?timeout')}`;
    },
  });
  for (const name of ['?python', '?id', '?timeout']) variables.set(name, name);
  evalstring(lines.replace(/^;.*/gm, ''));
  return Buffer.from(command, 'latin1').toString();
}

/** No Node on the PATH, and a C++ library that Node cannot use. */
function virtuosoEnvironment() {
  const folder = scratchFolder();
  writeFileSync(join(folder, 'libstdc++.so.6'), 'not a library');
  return { PATH: folder, LD_LIBRARY_PATH: folder };
}

async function expectServer(command, path) {
  underSkill(['/bin/sh', '-c', `exec ${command}`], { env: virtuosoEnvironment() });
  const client = await vi.waitFor(() => clientFor({ address: { path } }), { timeout: 20_000 });
  expect(await client.eval('1 + 2')).toBe(3);
}

test("the lines start the server without our PATH, and under Virtuoso's libraries", async () => {
  const { id, path } = freshId();
  const folder = scratchFolder();
  const script = scriptIn(folder);
  const { stdout } = setup(
    ['--script', 'skillbridge/server/python_server.il', '--id', id, '--timeout', '30'],
    {
      cwd: folder,
    },
  );
  expect(stdout).toContain(`\nload("${script}")\n`);
  expect(commandOf(stdout)).toMatch(/ --timeout 30$/);
  await expectServer(commandOf(stdout), path);
});

test('the path of a socket may hold anything', async () => {
  const path = join(scratchFolder(), 'a "b" $c `d` \\ µ.py');
  await expectServer(commandOf(setup(['--script', scriptIn(scratchFolder()), '--path', path]).stdout), path);
});

test('the server takes --path after the arguments of the script too', async () => {
  const path = join(scratchFolder(), 's');
  await underSkill([...serverCommand, 'x.py', 'default', 'INFO', '--path', path, '--notify']).heard(
    /running/,
  );
  expect(await (await clientFor({ address: { path } })).eval('1')).toBe(1);
});

testWith('python3')('without --script it finds the one that Python has', () => {
  const folder = scratchFolder();
  const script = scriptIn(folder);
  expect(setup([], { env: { ...process.env, PYTHONPATH: folder } }).stdout).toContain(`load("${script}")`);
});

test.each([
  [[], /pip install skillbridge.*github.com\/unihd-cag\/skillbridge.*--script/],
  [['--script', 'missing.il'], /ENOENT.*missing.il/],
  [['--script', mainCommand[1]], /is not skillbridge's/],
  [['--script', 'SCRIPT', '--id', '$(x)'], /cannot pass on the id/],
  [['--script', 'SCRIPT', '--timeout', 'soon'], /--timeout/],
])('%j fails in one line, and prints nothing for .cdsinit', (args, cause) => {
  const words = args.map((word) => (word === 'SCRIPT' ? scriptIn(scratchFolder()) : word));
  const { status, stdout, stderr } = setup(words, { env: { PATH: scratchFolder() } });
  expect([status, stdout, stderr.split('\n')]).toEqual([1, '', [expect.stringMatching(cause), '']]);
});

test('for Windows, which is only pretended here, the lines name Node itself and escape nothing for a shell', () => {
  const pretend = "--import=data:text/javascript,Object.defineProperty(process,'platform',{value:'win32'})";
  const script = scriptIn(scratchFolder());
  const { stdout } = setup(['--script', script, '--path', '/a\\b$c'], { env: { NODE_OPTIONS: pretend } });
  expect(commandOf(stdout)).toContain(`"${process.execPath}" ${serverCommand[1]} --path "/a\\b$c" "`);
});
