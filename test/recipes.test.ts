import { spawnSync } from 'node:child_process';
import { mkdirSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { sshHost } from './protocols/kv/hosts.js';
import { root, scratchFolder } from './support/files.js';
import { testAsRootWith, testWith } from './support/peers.js';

const pages = ['README.md', ...readdirSync(join(root, 'docs/guide')).map((name) => `docs/guide/${name}`)];
// Inside the package, so that a program can import it by name.
const folder = join(root, 'build/recipes');
mkdirSync(folder, { recursive: true });

/** A page's JavaScript blocks. Each has its output after it, or starts with the file name that others import it by. */
function blocksOf(page) {
  const text = readFileSync(join(root, page), 'utf8');
  const blocks = text.matchAll(/^```js\n(?<program>.*?)^```$(?:\n\n```text\n(?<output>.*?)^```$)?/gms);
  return [...blocks].map(({ groups: { program, output }, index }) => ({
    page,
    title: [...text.slice(0, index).matchAll(/^#+ (.*)/gm)].at(-1)[1],
    file: /^\/\/ (\S+\.mjs)\n/.exec(program)?.[1],
    program,
    output,
  }));
}

const blocks = pages.flatMap(blocksOf);
for (const { file, program } of blocks) if (file) writeFileSync(join(folder, file), program);

function runnerOf({ title, program }) {
  const path = join(folder, `${title.replace(/\W+/g, '-')}.mjs`);
  writeFileSync(path, program);
  const cwd = scratchFolder();
  return (...args) => {
    const run = spawnSync(process.execPath, [path, ...args], { cwd, encoding: 'utf8', timeout: 25_000 });
    expect({ status: run.status, stderr: run.stderr }).toEqual({ status: 0, stderr: '' });
    return run.stdout;
  };
}

const withoutTimes = (text) => text.replace(/\d\d:\d\d:\d\d\.\d{3}/g, 'TIME');

const recipes = blocks.filter(({ file }) => !file);
const [remote, kept] = ['A remote tool', 'A kept design'].map((name) =>
  recipes.find(({ title }) => title === name),
);

test('every page has programs, each with its output', () => {
  expect(recipes.filter(({ output }) => !output)).toEqual([]);
  // The last two are in TypeScript, and run with the tests of their bridges.
  expect(pages.filter((page) => !recipes.some((recipe) => recipe.page === page)).sort()).toEqual(
    ['README', 'skill', 'tcl-tools'].map((name) => `docs/guide/${name}.md`),
  );
});

test.each(recipes.filter((recipe) => recipe !== remote && recipe !== kept))(
  '$page: $title prints what is shown',
  (recipe) => {
    expect(withoutTimes(runnerOf(recipe)())).toBe(withoutTimes(recipe.output));
  },
);

testAsRootWith(
  'ssh',
  'sshd',
  'tclsh',
)('a remote tool prints what is shown', () => {
  expect(runnerOf(remote)(...sshHost()())).toBe(remote.output);
});

testWith('yosys')('a kept design is loaded once', () => {
  const run = runnerOf(kept);
  expect([run(), run('stop')]).toEqual([kept.output, 'cells: 1\n']);
});
