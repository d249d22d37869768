import { execFileSync } from 'node:child_process';
import { mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { sshHost } from './protocols/kv/hosts.js';
import { root, scratchFolder } from './support/files.js';
import { testAsRootWith, testWith } from './support/peers.js';

/** Each section of a page that has a program and its output. */
function recipesOf(page) {
  return readFileSync(join(root, page), 'utf8')
    .split(/^#+ /m)
    .map(
      (section) =>
        section.match(/^(?<title>[^\n]+).*?^```js\n(?<program>.*?)^```$.*?^```text\n(?<output>.*?)^```$/ms)
          ?.groups,
    )
    .filter(Boolean);
}

function runnerOf({ title, program }) {
  // Inside the package, so that the program can import it by name.
  const path = join(root, 'build/recipes', `${title.replace(/\W+/g, '-')}.mjs`);
  mkdirSync(join(root, 'build/recipes'), { recursive: true });
  writeFileSync(path, program);
  const cwd = scratchFolder();
  return (...args) =>
    execFileSync(process.execPath, [path, ...args], { cwd, encoding: 'utf8', timeout: 25_000 });
}

const recipes = [...recipesOf('README.md'), ...recipesOf('docs/guide/recipes.md')];
const [remote, kept] = ['A remote tool', 'A kept design'].map((name) =>
  recipes.find(({ title }) => title === name),
);

test('the README and every section of the recipes has a program with its output', () => {
  expect(recipes.length).toBe(
    1 + readFileSync(join(root, 'docs/guide/recipes.md'), 'utf8').match(/^## /gm).length,
  );
});

test.each(recipes.filter((recipe) => recipe !== remote && recipe !== kept))(
  '$title prints what is shown',
  (recipe) => {
    expect(runnerOf(recipe)()).toBe(recipe.output);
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
