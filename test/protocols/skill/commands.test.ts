import { execFile, spawnSync } from 'node:child_process';
import { mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { root } from '../../support/files.js';
import { mainCommand, startServer } from './support.js';

function chanstack(args, input = '') {
  return new Promise((resolve) => {
    const child = execFile(mainCommand[0], [mainCommand[1], 'skill', ...args], (error, stdout, stderr) =>
      resolve({ status: error?.code ?? 0, stdout, stderr }),
    );
    child.stdin.end(input);
  });
}

test('eval takes code as people save it, or says why not', async () => {
  const server = await startServer();
  const text = 'a = "5 µm"  \n\nb\n';
  const run = async ([input, ...flags]) => {
    const { stdout, stderr } = await chanstack(['eval', '--id', server.id, ...flags], input);
    return stdout + stderr;
  };
  const good = [
    [`\ufeff${text.replaceAll('\n', '\r\n')}\x1a`],
    [text.replaceAll('\n', '\r')],
    [Buffer.from(`\ufeff${text}`, 'utf16le')],
    [Buffer.from(text, 'latin1'), '--encoding', 'windows-1252'],
    [Buffer.concat([Buffer.from('; ©\n/* "\n © */\n', 'latin1'), Buffer.from(text)])],
  ];
  expect(await Promise.all(good.map(run))).toEqual(good.map(() => 'progn(a = "5 µm" b)\n'));
  expect(await run([Buffer.from('1\n/* © */ "; #µ"', 'latin1')])).toMatch(/line 2: .* not UTF-8.*--encoding/);
  expect(await run([Buffer.from(text, 'utf16le')])).toMatch(/--encoding utf-16le/);
  for (const mark of ['', '\ufeff']) {
    const utf32 = Buffer.from(Uint32Array.from(mark + text, (character) => character.codePointAt(0)).buffer);
    expect(await run([utf32])).toMatch(/UTF-32LE.*iconv/);
  }
  expect(server.questions).toHaveLength(good.length + 1);
});

test('eval prints a failure in plain words', async () => {
  const { id } = await startServer(
    [],
    () => 'failure ("eval" 0 t nil ("*Error* eval: unbound variable" x))\n',
  );
  expect(await chanstack(['eval', '--id', id, 'x'])).toEqual({
    status: 1,
    stdout: '',
    stderr: 'chanstack: eval: unbound variable - x\n',
  });
});

test('with the output of types, the compiler knows the functions', async () => {
  const names = "dbSave geGetEditCellView dbClose dbSave symbolToString dbX';evil car";
  const { id } = await startServer([], () => `success "${names}"\n`);
  const { stdout } = await chanstack(['types', '--id', id]);
  expect(stdout.match(/\w+: '\w+'/g)).toEqual([
    "close: 'dbClose'",
    "save: 'dbSave'",
    "getEditCellView: 'geGetEditCellView'",
  ]);
  expect((await chanstack(['types', '--id', id, 'ge'])).stdout).not.toContain('dbSave');
  expect(await chanstack(['types', '--id', id, 'xy'])).toMatchObject({ status: 1, stdout: '' });

  const folder = join(root, 'build/skill-types');
  mkdirSync(folder, { recursive: true });
  writeFileSync(join(folder, 'functions.d.ts'), stdout);
  writeFileSync(
    join(folder, 'use.ts'),
    `import type { SkillClient } from 'chanstack/skill';
    export async function use(skill: SkillClient): Promise<void> {
      await skill.functions('db').save(await skill.call('anyName'));
      await skill.functions<'createRect'>('rod').createRect();
      await skill.functions('db').safe();
    }`,
  );
  const settings = {
    extends: '../../tsconfig.json',
    compilerOptions: { noEmit: true, rootDir: '.' },
    include: ['*.ts'],
  };
  writeFileSync(join(folder, 'tsconfig.json'), JSON.stringify(settings));
  const errors = spawnSync(join(root, 'node_modules/.bin/tsc'), ['-p', folder], { encoding: 'utf8' }).stdout;
  expect(errors).toMatch(/^.*Property 'safe' does not exist.*\n$/);
});
