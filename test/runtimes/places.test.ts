// Runs program.cjs in each place where a user's program may run.
import { execFile } from 'node:child_process';
import { cpSync, mkdirSync, symlinkSync, writeFileSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { promisify } from 'node:util';
import { buildSync } from 'esbuild';
import { expect, test } from 'vitest';
import { root, scratchFolder } from '../support/files.js';
import { testWithEnv } from '../support/peers.js';
import { selfSigned } from '../support/tls.js';
import { checks } from './program.cjs';
import { entries, node } from './requires.cjs';

const {
  CHANSTACK_INSTALLED,
  CHANSTACK_OLDEST_NODE,
  CHANSTACK_RUNTIMES = '',
  CHANSTACK_BUNDLERS = '',
} = process.env;
const LONG_MS = 120_000;
const testWithRuntimes = testWithEnv('CHANSTACK_RUNTIMES');
const hasTclsh = node.childProcess.spawnSync('tclsh', { input: '' }).status === 0;

/** A user's project, which has the installed tarball if there is one, and else this checkout. */
function project() {
  const folder = scratchFolder();
  cpSync(join(root, 'test/runtimes'), folder, { recursive: true, filter: (path) => !path.endsWith('.ts') });
  writeFileSync(join(folder, 'package.json'), '{}');
  mkdirSync(join(folder, 'node_modules'));
  symlinkSync(CHANSTACK_INSTALLED ?? root, join(folder, 'node_modules/chanstack'));
  return folder;
}

function settingsFor(folder) {
  const worker = join(folder, 'worker.mjs');
  return {
    TLS_IDENTITY: JSON.stringify(selfSigned()),
    WITH_TCLSH: hasTclsh ? '1' : '',
    WORKER_PROGRAM: node.fs.existsSync(worker) ? worker : '',
  };
}

function run(cwd, [command, ...args]) {
  const env = { ...process.env, ...settingsFor(cwd), NODE_PATH: '', NO_COLOR: '1' };
  return promisify(execFile)(command, args, { cwd, env, timeout: LONG_MS - 10_000, maxBuffer: 2 ** 24 });
}

const namesIn = (folder) => Object.keys(checks(entries, node, settingsFor(folder)));

async function expectReport(folder, commandLine, refused = /^$/) {
  const { stdout, stderr } = await run(folder, commandLine);
  const expected = namesIn(folder).map((name) => `${name}: ${refused.test(name) ? 'UNSUPPORTED' : 'ok'}\n`);
  expect(stdout).toBe(expected.join(''));
  expect(stderr).toBe('');
}

test.each(['main.mjs', 'main.cjs'])(
  'Node runs %s',
  (main) => expectReport(project(), [process.execPath, main]),
  LONG_MS,
);

test.runIf(process.platform === 'linux')('Zeus runs a command from the CommonJS form', async () => {
  expect((await run(project(), [process.execPath, 'zeus.cjs'])).stdout).toBe('hello you\n0\n');
});

for (const main of ['main.mjs', 'main.cjs']) {
  testWithEnv('CHANSTACK_OLDEST_NODE')(
    `the oldest Node runs ${main}`,
    () => expectReport(project(), [CHANSTACK_OLDEST_NODE, main]),
    LONG_MS,
  );
}

test.each([
  ['main.mjs', 'esm', 'bundle.mjs'],
  ['main.cjs', 'cjs', 'bundle.cjs'],
])(
  'a bundle of %s in the format %s runs far from node_modules',
  async (main, format, bundle) => {
    const far = scratchFolder();
    const entryPoints = [join(project(), main)];
    const outfile = join(far, bundle);
    buildSync({ entryPoints, bundle: true, platform: 'node', format, outfile, logLevel: 'error' });
    await expectReport(far, [process.execPath, bundle]);
  },
  LONG_MS,
);

const bundlers = join(CHANSTACK_BUNDLERS, '.bin');
const rollupPlugins = ['node-resolve', 'commonjs', 'json'].flatMap((name) => [
  '--plugin',
  resolve(CHANSTACK_BUNDLERS, `@rollup/plugin-${name}/dist/cjs/index.js`),
]);

// Each takes the ES form of the package, also for a `require`.
for (const [bundler, output, args] of [
  [
    'webpack',
    'main.js',
    (far) => [
      './main.cjs',
      '--target=node',
      '--mode=production',
      '--no-optimization-minimize',
      '--fail-on-warnings',
      '-o',
      far,
    ],
  ],
  [
    'rollup',
    'main.mjs',
    (far) => ['main.mjs', ...rollupPlugins, '--inlineDynamicImports', '-o', join(far, 'main.mjs')],
  ],
]) {
  testWithEnv('CHANSTACK_BUNDLERS')(
    `a bundle by ${bundler} runs far from node_modules`,
    async () => {
      const far = scratchFolder();
      await run(project(), [process.execPath, resolve(bundlers, bundler), ...args(far)]);
      await expectReport(far, [process.execPath, output]);
    },
    LONG_MS,
  );
}

testWithRuntimes(
  'Jest runs it with no configuration',
  async () => {
    const folder = project();
    const jest = [
      process.execPath,
      resolve(CHANSTACK_RUNTIMES, 'jest'),
      `--cacheDirectory=${scratchFolder()}`,
    ];
    const underFakeTimers = 4;
    const count = namesIn(folder).length + underFakeTimers;
    expect((await run(folder, jest)).stderr).toContain(`${count} passed, ${count} total`);
  },
  LONG_MS,
);

for (const [name, refused, program, ...args] of [
  ['Bun', /TLS|startTls/, 'bun'],
  ['Deno', /startTls/, 'deno', 'run', '--allow-all', '--no-lock'],
]) {
  const command = [resolve(CHANSTACK_RUNTIMES, program), ...args];

  testWithRuntimes(
    `${name} runs it, or refuses what cannot be right`,
    () => expectReport(project(), [...command, 'main.mjs'], refused),
    LONG_MS,
  );

  testWithRuntimes(`${name} passes a flood from stdin to stdout`, async () => {
    const flood = node.childProcess.execFileSync('seq', ['100000']).toString('hex');
    // The reader starts late, so that the pipe fills.
    const running = run(project(), ['sh', '-c', '"$@" | (sleep 1; cat)', 'sh', ...command, 'stdio.mjs']);
    running.child.stdin.end(flood);
    expect((await running).stdout === flood).toBe(true);
  });
}
