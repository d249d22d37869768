import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { runInNewContext } from 'node:vm';
import { expect, test } from 'vitest';
import { runNode } from '../channel/support.js';
import { root } from '../support/files.js';
import { entries as imported } from './imports.mjs';

const { exports } = JSON.parse(readFileSync(join(root, 'package.json'), 'utf8'));
const entries = Object.keys(exports).filter((entry) => !entry.endsWith('.json'));

test('import and require give the very same values, and bundlers get the same names', async () => {
  const { stdout } = await runNode(`
    import assert from 'node:assert';
    import { createRequire } from 'node:module';
    const require = createRequire(import.meta.url);
    const kindsIn = (entry) => Object.entries(entry).map(([name, value]) => name + ' ' + typeof value).sort();
    for (const [entry, files] of ${JSON.stringify(entries.map((entry) => [entry, exports[entry]]))}) {
      const name = 'chanstack' + entry.slice(1);
      for (const way of [name, files['node-addons'], files.default]) {
        assert.deepStrictEqual({ ...(await import(way)) }, { ...require(name) });
      }
      assert.deepStrictEqual(kindsIn(await import(files.module)), kindsIn(require(name)));
      console.log(entry);
    }`);
  expect(stdout.trim().split('\n')).toEqual(entries);
});

test('a layer is compiled only when a program first makes one', async () => {
  const { stdout } = await runNode(`
    import { createRequire } from 'node:module';
    import { encoding } from 'chanstack';
    const { cache } = createRequire(import.meta.url);
    const hasCodePages = () => Object.keys(cache).some((file) => file.includes('iconv-lite'));
    console.log(hasCodePages(), encoding('koi8-r').name, hasCodePages());`);
  expect(stdout).toBe('false encoding true\n');
});

test("another realm's bytes, maps, objects and errors are known", async () => {
  const { core, skill, tcl } = imported;
  const [bytes, map, object, error] = runInNewContext(
    `[Uint8Array.of(104, 105), new Map([['a', 1]]), { b: 2 }, new Error('foreign')]`,
  );
  expect(tcl.formatList([bytes, map, object])).toBe('hi {a 1} {b 2}');
  expect(skill.keywords(object).toSkill()).toBe('?b 2');
  const [channel, peer] = core.openPair();
  await peer.write(bytes);
  await channel.push({ read: () => bytes, write: () => Promise.reject(error) });
  expect(String(await channel.read())).toBe('hi');
  await expect(channel.write('x').then(() => channel.flush())).rejects.toThrow(/(?<!Error): foreign$/);
});
