import { inspect } from 'node:util';
import { code, mockSkill } from 'chanstack/skill';
import { expect, onTestFinished, test, vi } from 'vitest';
import { clientOf } from './support.js';

async function cellOf(answer) {
  const { skill, questions } = await clientOf((question) => (question === 'cv' ? 'Remote("cv")' : answer));
  return { cell: await skill.eval('cv'), questions };
}

test.each([
  [
    ['libName', 'bus<0>', 'libName'],
    `{'libName':"lib",'bus\\<0\\>':None}`,
    { libName: 'lib', 'bus<0>': null },
  ],
  [['t', 'w'], "[None,True,1,Symbol('w'),2]", { t: 1, w: 2 }],
  [[], '[None]', {}],
])('pick fetches %j in one question', async (names, answer, expected) => {
  const { cell, questions } = await cellOf(answer);
  expect(await cell.pick(...names)).toEqual(expected);
  expect(questions).toHaveLength(2);
  if (names[0] === 't') expect(questions[1]).toBe("list(nil 't cv->t 'w cv->w)");
  await expect(cell.pick('a) exit(')).rejects.toMatchObject({ code: 'BAD_DATA' });
});

test.each(['["std","layout"]', `{'libName':"std"}`, 'None', '"std"'])(
  'pick refuses the answer %s',
  async (answer) => {
    const { cell } = await cellOf(answer);
    await expect(cell.pick('libName', 'viewName')).rejects.toThrow(/not a property list that has \w+Name/);
    await expect(cell.pick(['libName'])).rejects.toThrow('a SKILL name must be a string, not an array');
  },
);

test('an assignment to a remote object warns once, and never changes which object it is', async () => {
  const warn = vi.spyOn(process, 'emitWarning').mockImplementation(() => {});
  onTestFinished(() => warn.mockRestore());
  const { cell, questions } = await cellOf('None');
  expect(warn).not.toHaveBeenCalled();
  Object.assign(cell, { cellName: 'inv1' }, { cellName: 'inv2', name: 'other' });
  expect(warn.mock.calls.map(([message]) => /set\('(\w+)', value\)/.exec(message)[1])).toEqual([
    'cellName',
    'name',
  ]);
  await cell.get('x');
  expect(questions).toEqual(['cv', 'cv->x']);
});

test('a parameter may have a default, but no code gets out of it', async () => {
  const { skill, questions } = await clientOf('None');
  await skill.define('f', ['a', '@key', '(b 1)', '( c! list(")" 2) ; why\n)', '(d)', '"xg"'], 'a + b');
  expect(questions).toEqual(['defun(f (a @key (b 1) (c\\! list(")" 2)) (d nil) "xg") a + b)']);
  for (const parameter of ['(b 1)) exit((1)', '(b f(1)', '(b "x)', '(1 2)', '()'])
    await expect(skill.define('f', [parameter], 'b')).rejects.toMatchObject({ code: 'BAD_DATA' });
});

test.each([
  ['foo(1) bar(2)', 'progn(foo(1) bar(2))'],
  [code`a = ${1} a`, 'progn(a = 1 a)'],
  ['a = b - 1', 'a = b - 1'],
  ['(plus 1 2)', '(plus 1 2)'],
  ['f(a b)->c[1]', 'f(a b)->c[1]'],
])('%s is sent as one expression', async (source, sent) => {
  expect(await mockSkill((question) => question).eval(source)).toBe(sent);
});

test.each([
  ['("eval" 0 t nil ("*Error* eval: unbound variable" x))', 'eval: unbound variable - x'],
  ['("error" 0 t nil ("*Error* no \\"$&\\" in \\302\\265\\n"))', 'no "$&" in µ'],
  [
    '("plus" 0 t nil ("*Error* plus: can\'t handle" (1 + "a") db:0x1))',
    'plus: can\'t handle - (1 + "a") db:0x1',
  ],
  ['("eval" 0 t nil ("never closed))', '("eval" 0 t nil ("never closed))'],
  ['the question is empty', 'the question is empty'],
])('the failure %s is shown in plain words', async (sent, plain) => {
  const { skill } = await clientOf(`failure ${sent}`);
  const error = await skill.eval('x').catch((error) => error);
  expect([error.message, error.reason, String(error)]).toEqual([sent, plain, `SkillError: ${plain}`]);
  expect(inspect(error).split('\n')[0]).toBe(`SkillError: ${plain}`);
});
