import { spawnSync } from 'node:child_process';
import { expect, test } from 'vitest';
import { root } from '../../support/files.js';
import { testWithEnv } from '../../support/peers.js';
import { decoder } from './support.js';

/** Decodes an answer of about 4 MB in a process whose heap could not hold ten times that. */
test.each([
  ['escapes', String.raw`'"' + '\\n'.repeat(2e6) + '"'`, 2e6],
  ['octal escapes', String.raw`'"' + 'a\\265'.repeat(8e5) + '"'`, 16e5],
  ['Latin-1', String.raw`'"' + 'a\xb5'.repeat(2e6) + '"'`, 4e6],
])('an answer full of %s takes a few times its size', (_, answer, length) => {
  const script = `
    import { openPair } from 'chanstack';
    import { connectSkill } from 'chanstack/skill';
    const [near, far] = openPair();
    const value = (await connectSkill({ direct: near })).eval('x');
    await far.readLine();
    await far.write(Buffer.from('success ' + ${answer} + '\\n', 'latin1'));
    console.log((await value).length);`;
  const args = ['--max-old-space-size=40', '--input-type=module', '-e', script];
  expect(spawnSync(process.execPath, args, { cwd: root, encoding: 'utf8' }).stdout).toBe(`${length}\n`);
});

testWithEnv('CHANSTACK_FUZZ_RUNS')(
  'an answer of more lists than memory may hold is refused',
  async () => {
    const decode = await decoder();
    await expect(decode(`[${'[1],'.repeat(8e6)}1]`)).rejects.toMatchObject({ code: 'TOO_LARGE' });
    expect(await decode('[[1]]')).toEqual([[1]]);
  },
  120_000,
);
