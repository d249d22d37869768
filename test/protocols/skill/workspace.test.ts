import { inspect } from 'node:util';
import { code, keywords, symbol } from 'chanstack/skill';
import { describe, expect, test } from 'vitest';
import { collect } from '../../support/channels.js';
import { clientOf } from './support.js';

/** A client that gets these answers in turn, and then nil. `remote` is what the first one gave. */
async function session(...answers) {
  const { skill, questions } = await clientOf(() => answers.shift() ?? 'None');
  const remote = await skill.eval<never>('first');
  questions.length = 0;
  return { skill, questions, remote };
}

const CELL = 'Remote("__py_db_0x1a")';

describe('remote objects', () => {
  test('printing, comparing or awaiting one sends nothing', async () => {
    const { skill, questions, remote } = await session(CELL);
    // Node 26 puts Proxy(...) around it.
    expect(inspect(remote)).toContain("RemoteObject { name: '__py_db_0x1a' }");
    expect([`${remote}`, remote.type, remote.equals(await remote)]).toEqual(['__py_db_0x1a', 'db', true]);
    for (const value of [remote, remote.lazy, skill.functions('db'), skill.globals('my')]) {
      inspect(await value, { showHidden: true, getters: true });
      JSON.stringify(value);
      String(value);
    }
    await skill.eval('last');
    expect(questions).toEqual(['last']);
  });

  test('an attribute is sent as it is spelled', async () => {
    const { questions, remote } = await session(CELL, '1', '2', '["ABC_DEF","bBox"]');
    expect(await remote.get('ABC_DEF')).toBe(1);
    await remote.set('ABC_DEF', 2);
    expect(questions).toEqual(['__py_db_0x1a->ABC_DEF', '__py_db_0x1a->ABC_DEF = 2']);
    expect(await remote.attributes()).toEqual(['ABC_DEF', 'bBox']);
    expect(await remote.attributes()).toEqual([]);
  });

  test('releasing unbinds the variable once, and later use is refused', async () => {
    const { skill, questions, remote } = await session(CELL);
    {
      await using _held = remote;
    }
    await remote.release();
    await expect(remote.get('name')).rejects.toThrow(/released/);
    await expect(skill.call('f', [remote])).rejects.toThrow(/released/);
    expect(questions).toEqual(["__py_db_0x1a = 'unbound nil"]);
  });

  test('a table', async () => {
    const rows = `[[True,"a",1],[True,None,Symbol('b')]]`;
    const { questions, remote } = await session('Table("T")', "error('unbound')", 'True', 'None', rows);
    expect(await remote.get('missing')).toBeUndefined();
    expect([await remote.has('a'), await remote.has('z')]).toEqual([true, false]);
    expect(await collect(remote)).toEqual([
      ['a', 1],
      [null, symbol('b')],
    ]);
    expect([await remote.keys(), await remote.entries()]).toEqual([[], []]);
    expect(questions[1]).toBe('and(member("a" T->?) t)');
    expect(questions[3]).toBe('mapcar(lambda((__key) list(t __key arrayref(T __key))) T->?)');
  });

  test('a vector', async () => {
    const outside = 'failure ("arrayref" 0 t nil ("*Error* arrayref: array index out of bounds"))';
    const { questions, remote } = await session(
      'Vector("V")',
      '3',
      '10',
      "error('unbound')",
      'None',
      outside,
    );
    expect(await collect(remote)).toEqual([10, undefined, null]);
    await expect(remote.get(3)).rejects.toThrow(/out of bounds/);
    await expect(remote.get(-1)).rejects.toThrow(/index/);
    await remote.get('buttonLayout');
    expect(questions.slice(-2)).toEqual(['arrayref(V 3 )', 'V->buttonLayout']);
  });
});

describe('functions and globals', () => {
  test('listing, help and defining', async () => {
    const { skill, questions } = await session('None', '"dbSave dbClose"', '""', '"dbSave(d_cell)"');
    expect(await skill.listFunctions('db')).toEqual(['dbSave', 'dbClose']);
    expect(await skill.listFunctions('zz')).toEqual([]);
    expect(await skill.functions<'save'>('db').save.help()).toBe('dbSave(d_cell)');
    const scale = await skill.define('myScale', ['x', '@key', 'by'], '; no checks\nx * by ; done');
    await scale(2, keywords({ by: 3, unused: undefined }));
    expect(questions.slice(2)).toEqual([
      'let(((poport outstring())) help(dbSave) getOutstring(poport))',
      'defun(myScale (x @key by) x * by)',
      'myScale(2 ?by 3)',
    ]);
  });

  test('a global holds a value that is never fetched', async () => {
    const { skill, questions } = await session();
    const shapes = skill.global('myShapes');
    await shapes.set(skill.function('geGetSelSet').lazy());
    await skill.call('length', [shapes]);
    await shapes.delete();
    expect(questions).toEqual([
      'myShapes = geGetSelSet( ) nil',
      'length(myShapes )',
      "myShapes = 'unbound nil",
    ]);
  });
});

describe('lazy lists', () => {
  test.each([
    [(s) => s.length(), 'length(S )'],
    [(s) => s.at(2).attribute('bBox').get(), 'nth(2 S )->bBox'],
    [(s) => s.pluck('net').pluck('name').get(), 'S~>net~>name'],
    [(s) => s.filter({ layerName: 'M1' }).get(), 'setof(__item1 S equal(__item1->layerName "M1"))'],
    [
      (s) => s.filter({ a: 1, b: null }).get(),
      'setof(__item1 S and(equal(__item1->a 1) equal(__item1->b nil)))',
    ],
    [(s) => s.filter((x) => code`${x.attribute('w')} > ${0.5}`).get(), 'setof(__item1 S __item1->w > 0.5)'],
    [
      (s) => s.map((x, y) => code`${x} + ${y}`, [1]).get(),
      'mapcar(lambda((__item1 __item2) __item1 + __item2) S (list 1))',
    ],
    [
      (s) => s.map((x) => s.map((y) => [x, y])).get(),
      'mapcar(lambda((__item1) mapcar(lambda((__item2) (list __item1 __item2)) S)) S)',
    ],
    [
      (s, skill) => s.forEach(skill.function('dbDeleteObject').lazy),
      'progn(foreach(__item1 S dbDeleteObject(__item1 )) nil)',
    ],
    [(_, skill) => skill.lazy(code('a || b')).attribute('x').get(), 'progn(a || b)->x'],
  ])('case %# is one question', async (use, question) => {
    const { skill, questions } = await session();
    await use(skill.global('S'), skill);
    expect(questions).toEqual([question]);
  });

  test('a loop body that ran in JavaScript by mistake is refused', async () => {
    const { skill, remote } = await session(CELL);
    const shapes = remote.lazy.attribute('shapes');
    expect(() => shapes.filter((shape) => shape.attribute('w') === 3)).toThrow(/runs in SKILL/);
    await expect(shapes.forEach(skill.function('dbDeleteObject'))).rejects.toThrow(/lazy/);
  });
});
