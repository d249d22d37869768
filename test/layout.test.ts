import { readdirSync, readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect, test } from 'vitest';
import { runNode } from './channel/support.js';
import { root } from './support/files.js';

const SHARED = ['helpers/', 'platform/', 'channel/index.js'];
/** What each folder may import besides itself and Node's own modules. The first row that fits a file holds. */
const ALLOWED = [
  ['helpers/', []],
  ['platform/', ['helpers/']],
  [
    'channel/drivers/',
    ['helpers/', 'platform/', 'channel/types.js', 'channel/errors.js', 'channel/channel.js'],
  ],
  ['channel/', ['helpers/', 'platform/']],
  ['transforms/', [...SHARED, 'iconv-lite']],
  ...readdirSync(join(root, 'src/protocols')).map((name) => [
    `protocols/${name}`,
    [...SHARED, 'transforms/', 'protocols/tcl/', 'picomatch'],
  ]),
  ['adapters/rxjs/', [...SHARED, 'rxjs']],
  ['adapters/streams/', [...SHARED, 'transforms/support/', 'adapters/tls/start-tls.js']],
  ['adapters/tls/', [...SHARED, 'adapters/streams/']],
  ['adapters/threads/', SHARED],
  ['trace/', [...SHARED, 'transforms/']],
  ['testing/', [...SHARED, 'transforms/']],
  ['cli/', ['']],
  ['index.ts', ['channel/', 'transforms/']],
];

function importsOf(file, { types = true } = {}) {
  const whole = readFileSync(join(root, 'src', file), 'utf8');
  const source = types ? whole : whole.replace(/^import type [^;]*;/gm, '');
  return [...source.matchAll(/(?:\bfrom |^import |(?<!typeof )\bimport\()'([^']+)'/gm)]
    .map(([, target]) => (target.startsWith('.') ? join(dirname(file), target) : target))
    .filter((target) => !target.startsWith('node:'));
}

const files = readdirSync(join(root, 'src'), { recursive: true }).filter((file) => file.endsWith('.ts'));

/** One circle of imports for each that the walk meets. */
function circlesIn(starts, targetsOf) {
  const circles = [];
  const walked = new Set();
  const walk = (file, path) => {
    if (path.includes(file)) return circles.push([...path.slice(path.indexOf(file)), file].join(' > '));
    if (walked.has(file)) return;
    walked.add(file);
    for (const target of targetsOf(file)) walk(target, [...path, file]);
  };
  for (const file of starts) walk(file, []);
  return circles;
}

test('no file loads itself by way of others', () => {
  expect(circlesIn(['a'], (name) => ({ a: ['b'], b: ['c'], c: ['b'] })[name])).toEqual(['b > c > b']);
  const sourcesOf = (file) =>
    importsOf(file, { types: false })
      .map((target) => target.replace(/\.js$/, '.ts'))
      .filter((target) => files.includes(target));
  expect(circlesIn(files, sourcesOf)).toEqual([]);
});

test('imports follow the table in the code map', () => {
  const imports = files.flatMap((file) => importsOf(file).map((target) => ({ file, target })));
  const forbidden = imports.filter(({ file, target }) => {
    const [own, others] = ALLOWED.find(([folder]) => file.startsWith(folder));
    return ![own, ...others].some((allowed) => target.startsWith(allowed));
  });
  expect(imports.length).toBeGreaterThan(files.length);
  expect(forbidden).toEqual([]);
});

test('ticks and turns come from helpers/turns.ts, out of the reach of fake timers', () => {
  // The linter refuses the globals. These are the other ways to them.
  const fakeable =
    /process\.nextTick|globalThis\.(setImmediate|queueMicrotask)|setImmediate[^;]*from 'node:timers/;
  expect(files.filter((file) => fakeable.test(readFileSync(join(root, 'src', file), 'utf8')))).toEqual([]);
});

test('importing chanstack loads no other package, and neither zlib nor net', async () => {
  const { stdout } = await runNode(`
    import { createRequire } from 'node:module';
    import 'chanstack';
    const packages = Object.keys(createRequire(import.meta.url).cache).filter((file) => file.includes('node_modules'));
    const heavy = process.moduleLoadList.filter((name) => /^NativeModule (zlib|net|crypto|child_process)$/.test(name));
    console.log(JSON.stringify([...packages, ...heavy]));`);
  expect(JSON.parse(stdout)).toEqual([]);
});

test('every export is named in the manual', async () => {
  const manual = readdirSync(join(root, 'docs'), { recursive: true })
    .filter((page) => page.endsWith('.md') && !page.includes('/api/'))
    .map((page) => readFileSync(join(root, 'docs', page), 'utf8'))
    .join();
  const { exports } = JSON.parse(readFileSync(join(root, 'package.json'), 'utf8'));
  const entries = Object.keys(exports).filter((entry) => !entry.endsWith('.json'));
  const modules = await Promise.all(entries.map((entry) => import(join('chanstack', entry))));
  const names = modules.flatMap(Object.keys);
  expect(names).toContain('openFifo');
  expect(names.filter((name) => !new RegExp(`\\b${name}\\b`).test(manual))).toEqual([]);
});

/** The declarations behind a file's exports: the text that precedes each, by name. */
function declarationsOf(file) {
  const source = readFileSync(join(root, 'src', file), 'utf8');
  const own = source.matchAll(
    /^export (?:abstract |async )?(?:function\*?|class|const|interface|type) (\w+)/gm,
  );
  const found = [...own].map((match) => [match[1], source.slice(0, match.index)]).reverse();
  for (const [, names, target] of source.matchAll(/^export (?:type )?(\*|\{[^}]*\}) from '(.*)\.js'/gm)) {
    const theirs = declarationsOf(join(dirname(file), `${target}.ts`));
    const listed = names.match(/\b(?!type\b)\w+/g) ?? theirs.keys();
    for (const name of listed) found.push([name, theirs.get(name)]);
  }
  return new Map(found);
}

test('every export has a doc comment', () => {
  const { exports } = JSON.parse(readFileSync(join(root, 'package.json'), 'utf8'));
  const entries = Object.values(exports).flatMap((entry) => entry.default ?? []);
  const all = entries.flatMap((entry) => [...declarationsOf(entry.replace(/^\.\/dist\/(.*)js$/, '$1ts'))]);
  expect(all.map(([name]) => name)).toEqual(expect.arrayContaining(['Channel', 'gzip', 'startTool']));
  expect(all.filter(([, before]) => !before?.endsWith('*/\n')).map(([name]) => name)).toEqual([]);
});
