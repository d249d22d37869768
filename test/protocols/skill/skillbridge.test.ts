import { execFile } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { connectSkill, keywords, type RemoteObject, symbol } from 'chanstack/skill';
import { expect } from 'vitest';
import { scratchFolder } from '../../support/files.js';
import { testWithEnv } from '../../support/peers.js';
import { digest, directClient, startRelay } from './stand-in.js';
import { echo, freshId, mainCommand, standIn, startServer } from './support.js';

/** CHANSTACK_SKILLBRIDGE names a checkout of skillbridge. SKILL is still a stand-in. */
const test = testWithEnv('CHANSTACK_SKILLBRIDGE');
const checkout = process.env.CHANSTACK_SKILLBRIDGE ?? '';

const answers = {
  'geGetEditCellView( )': 'success Remote("__py_db_0x1a")\n',
  '__py_db_0x1a->bBox': 'success [[0.0,0.0],[1.5,2.0]]\n',
  'dbSave(__py_db_0x1a ?libName "lib")': "success {'state':Symbol('saved'),'unit':\"µm\"}\n",
  'broken( )': 'failure ("eval" 0 t nil ("*Error* eval: undefined function" broken))\n',
};
const respond = (question) => answers[question] ?? echo(question);

async function python(script, id) {
  const source = `import sys\nfrom skillbridge import Workspace\nws = Workspace.open(sys.argv[1])\n${script}\nws.close()`;
  const env = { ...process.env, PYTHONPATH: checkout, PYTHONDONTWRITEBYTECODE: '1', PYTHONUTF8: '1' };
  return (await promisify(execFile)('python3', ['-c', source, id], { env })).stdout.trimEnd().split('\n');
}

test("skillbridge's client works with our server", async () => {
  const server = await startServer([], respond);
  const script = `
cell = ws.ge.get_edit_cell_view()
print(cell.b_box)
print(ws.db.save(cell, lib_name='lib'))
try: ws['broken']()
except RuntimeError as error: print(str(error).strip())`;
  expect(await python(script, server.id)).toEqual([
    '[[0.0, 0.0], [1.5, 2.0]]',
    "{'state': Symbol('saved'), 'unit': 'µm'}",
    '("eval" 0 t nil ("*Error* eval: undefined function" broken))',
  ]);
  expect(server.stderr).toBe('');
});

test("skillbridge's client can ask long questions through our server", async () => {
  const skill = await startRelay();
  const script = `
points = [[i + 0.5, -i] for i in range(900)]
print(ws['progn'](points) == points, ws['digest']('x' * 900000), ws['plus'](1, 2))`;
  expect(await python(script, skill.address.id)).toEqual([`True ${digest('x'.repeat(900_000))} 3`]);
  expect(skill.variables).toEqual(new Map());
});

test("skillbridge's client goes on after an answer that never comes", async () => {
  const skill = await startRelay(['--timeout', '3']);
  const script = `
try: ws['lose']()
except RuntimeError as error: print(str(error)[:7])
print(ws['plus'](1, 2))`;
  expect(await python(script, skill.address.id)).toEqual(['Timeout', '3']);
});

test("setup finds skillbridge's script, whose locals are the globals that the client refuses", async () => {
  const env = { ...process.env, PYTHONPATH: checkout, PYTHONDONTWRITEBYTECODE: '1' };
  const { stdout } = await promisify(execFile)(mainCommand[0], [mainCommand[1], 'skill', 'setup'], { env });
  const script = readFileSync(/^load\("(.*)"\)$/m.exec(stdout)[1], 'utf8');
  const handler = /__pyOnData \((.*)\)\s+foreach\((\w+) .*\s+let\(\((.*)\)/.exec(script);
  const locals = handler.slice(1).join(' ').split(' ');
  expect(locals).toContain('result');
  const { client } = await directClient();
  for (const name of locals) expect(() => client.global(name)).toThrow(/hidden/);
});

test("define with a default sends what skillbridge's define sends", async () => {
  const server = await startServer();
  await python("ws.define('f', ['a', '@key', '(b 1)'], 'a + b')", server.id);
  await using skill = await connectSkill({ id: server.id });
  await skill.define('userF', ['a', '@key', '(b 1)'], 'a + b');
  expect(server.questions.slice(1)).toEqual(Array(2).fill('defun(userF (a @key (b 1)) a + b)'));
});

test("several of skillbridge's clients at once get their own answers from our server", async () => {
  const server = await startServer();
  const script = (name) => `print(sum(ws['${name}'](i) == '${name}(%d )' % i for i in range(500)))`;
  const right = await Promise.all(['a', 'b', 'c'].map((name) => python(script(name), server.id)));
  expect(right.flat()).toEqual(['500', '500', '500']);
});

test("skillbridge's client knows our timeout, and stays in step after it", async () => {
  const server = await startServer(['--timeout', '0.3'], (q) => (q === 'slow( )' ? undefined : echo(q)));
  const script = `
try: ws['slow']()
except RuntimeError as error: print(str(error)[:7])`;
  expect(await python(script, server.id)).toEqual(['Timeout']);
  server.say(echo('slow( )'));
  expect(await python("print(ws['next']())", server.id)).toEqual(['next( )']);
});

test("our client works with skillbridge's server, also twenty connecting at once", async () => {
  const { id } = freshId();
  const command = [
    'python3',
    join(checkout, 'skillbridge/server/python_server.py'),
    id,
    'WARNING',
    '--notify',
  ];
  const server = standIn(command, respond, { SKILLBRIDGE_LOG_DIRECTORY: scratchFolder(), PYTHONUTF8: '1' });
  await server.heard('running');

  const clients = await Promise.all(Array.from({ length: 20 }, () => connectSkill({ id })));
  for (const skill of clients) {
    const cell = await skill.call<RemoteObject>('geGetEditCellView');
    const [box, saved] = await Promise.all([
      cell.get('bBox'),
      skill.functions('db').save(cell, keywords({ libName: 'lib' })),
    ]);
    expect(box).toEqual([
      [0, 0],
      [1.5, 2],
    ]);
    expect(saved).toEqual({ state: symbol('saved'), unit: 'µm' });
    await expect(skill.call('broken')).rejects.toThrow(/undefined function/);
    expect(await skill.eval('a(1) b(2)')).toBe('progn(a(1) b(2))');
    expect(await skill.eval('a ; one\nb')).toBe('progn(a b)');
    // As raw UTF-8, this character would straddle byte 1000, where that server drops the connection.
    expect(await skill.call('f', [`${'a'.repeat(996)}µ`])).toMatch(/a\\302\\265" \)$/);
    await skill.close();
  }
});
