import { spawnSync } from 'node:child_process';
import { existsSync, mkdirSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect, test } from 'vitest';
import { root } from './support/files.js';

const manual = readdirSync(join(root, 'docs'), { recursive: true }).filter((name) => name.endsWith('.md'));
const pages = ['README.md', ...manual.map((name) => `docs/${name}`)].map((page) => ({
  page,
  text: readFileSync(join(root, page), 'utf8'),
}));

test('every TypeScript block in the manual type-checks as a module of its own', () => {
  const folder = join(root, 'build/doc-blocks');
  rmSync(folder, { recursive: true, force: true });
  mkdirSync(folder, { recursive: true });
  for (const { page, text } of pages) {
    for (const block of text.matchAll(/^```ts\n(.*?)^```$/gms)) {
      const line = text.slice(0, block.index).split('\n').length;
      writeFileSync(
        join(folder, `${page.replaceAll('/', '-')}-line-${line}.ts`),
        `${block[1]}\nexport {};\n`,
      );
    }
  }
  const compilerOptions = { noEmit: true, rootDir: '.' };
  writeFileSync(
    join(folder, 'tsconfig.json'),
    JSON.stringify({ extends: '../../tsconfig.json', compilerOptions, include: ['*.ts'] }),
  );
  const tsc = spawnSync(join(root, 'node_modules/.bin/tsc'), ['-p', folder], { encoding: 'utf8' });
  expect(tsc.stdout).toBe('');
  expect(tsc.status).toBe(0);
});

test('links between pages lead to files', () => {
  const broken = pages.flatMap(({ page, text }) =>
    [...text.replace(/^```.*?^```$/gms, '').matchAll(/\]\((?!https?:|#)([^)#\s]+)/g)]
      .filter(([, target]) => !existsSync(join(root, dirname(page), target)))
      .map(([, target]) => `${page}: ${target}`),
  );
  expect(broken).toEqual([]);
});
