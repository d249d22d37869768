import {
  float,
  key,
  mockRemote,
  mockSkill,
  RemoteTable,
  RemoteVector,
  SkillError,
  symbol,
} from 'chanstack/skill';
import { expect, test, vi } from 'vitest';
import { gate } from '../../channel/support.js';

test("a mock's values come as they would from SKILL", async () => {
  const values = [
    1,
    2n ** 70n,
    'a"\\\nµ😀',
    true,
    symbol('vdd!'),
    key('k'),
    { 'bus<0>': [0.5, { a: null }] },
  ];
  await using skill = mockSkill(async (question) =>
    question === 'same' ? values : [false, [], undefined, float(3)],
  );
  expect(await skill.eval('same')).toEqual(values);
  expect(await skill.eval('other')).toEqual([null, null, null, 3]);
  expect(await skill.ask('other')).toBe('[None,None,None,3.0]');
  await expect(mockSkill(() => new Date()).eval('x')).rejects.toMatchObject({ code: 'BAD_DATA' });
});

test('a mock gets the text of each question, and can answer with remote objects', async () => {
  const remotes = [mockRemote('cell'), mockRemote('nets', 'table'), mockRemote('row', 'vector')];
  const answer = vi.fn().mockReturnValueOnce(remotes).mockReturnValue('inv');
  const [cell, nets, row] = await mockSkill(answer).call('open', ['lib'], { mode: 'r' });
  expect([await cell.get('cellName'), nets instanceof RemoteTable, row instanceof RemoteVector]).toEqual([
    'inv',
    true,
    true,
  ]);
  expect(answer.mock.calls).toEqual([['open("lib" ?mode "r")'], ['cell->cellName']]);
  await expect(remotes[0].get('cellName')).rejects.toMatchObject({ code: 'UNSUPPORTED' });
});

test('what a mock throws is a SkillError, and it can be aborted and closed like any client', async () => {
  const slow = gate();
  const skill = mockSkill((question) => {
    if (question === 'slow') return slow.opened;
    throw question === 'late' ? new SkillError('<timeout>', { code: 'TIMEOUT' }) : new Error('no cell');
  });
  await expect(skill.eval('x')).rejects.toMatchObject({
    name: 'SkillError',
    code: 'FAILURE',
    message: 'no cell',
  });
  await expect(skill.eval('late')).rejects.toMatchObject({ code: 'TIMEOUT' });
  await expect(skill.eval('slow', { signal: AbortSignal.timeout(1) })).rejects.toThrow(/timeout/);
  const waiting = skill.eval('x').catch((error) => error.code);
  await skill.close();
  slow.open();
  expect([await waiting, skill.closed]).toEqual(['CLOSED', true]);
});
