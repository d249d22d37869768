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
  // The blocks of the generated pages are signatures, and examples that leave out their imports.
  for (const { page, text } of pages.filter(({ page }) => !page.includes('/api/'))) {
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

const proseOf = (text) => text.replace(/^```.*?^```$/gms, '');

/** The anchors of a page, as GitHub makes them: a heading that comes again gets a number. */
function anchorsOf(text) {
  const anchors = new Set([...text.matchAll(/<a id="([^"]+)"/g)].map(([, id]) => id));
  const counts = new Map();
  for (const [, heading] of proseOf(text).matchAll(/^#+ (.*)$/gm)) {
    const words = heading.replace(/\]\([^)]*\)/g, '').toLowerCase();
    const slug = words.replace(/[^\p{L}\p{N}_ -]/gu, '').replaceAll(' ', '-');
    const count = counts.get(slug) ?? 0;
    counts.set(slug, count + 1);
    anchors.add(count > 0 ? `${slug}-${count}` : slug);
  }
  return anchors;
}

function brokenLinksOf({ page, text }) {
  return [...proseOf(text).matchAll(/\]\((?!https?:)([^)#\s]*)(?:#([^)\s]+))?\)/g)]
    .filter(([, file, anchor]) => {
      const target = file ? join(dirname(page), file) : page;
      if (!existsSync(join(root, target))) return true;
      return anchor && target.endsWith('.md') && !anchorsIn(target).has(anchor);
    })
    .map(([link]) => `${page}: ${link.slice(2, -1)}`);
}

const anchorsByPage = new Map();

function anchorsIn(page) {
  if (!anchorsByPage.has(page)) anchorsByPage.set(page, anchorsOf(readFileSync(join(root, page), 'utf8')));
  return anchorsByPage.get(page);
}

test('links lead to files, and to headings in them', () => {
  const text = '[a](absent.md) [b](README.md#absent) [c](#absent) [d](README.md#chanstack)';
  expect(brokenLinksOf({ page: 'README.md', text })).toHaveLength(3);
  expect(pages.flatMap(brokenLinksOf)).toEqual([]);
});
