// Runs the tests of each release against today's build. Only those in released-exceptions.json may fail.
// `npm run test:released -- 0.2.0 test/channel` takes one release, and hands the other arguments to Vitest.
import { execFileSync, spawnSync } from 'node:child_process';
import { cpSync, mkdtempSync, readdirSync, readFileSync, rmSync, symlinkSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join, relative, resolve } from 'node:path';

const RELEASES = { '0.1.0': '2295136', '0.2.0': '06c2a87' };
const FROM_RELEASE = ['test', 'examples', 'bench', 'soak', 'docs', 'README.md'];
const exceptionsByRelease = JSON.parse(readFileSync('scripts/released-exceptions.json', 'utf8'));
const chosen = process.argv.slice(2).filter((word) => word in RELEASES);
const vitestArgs = process.argv.slice(2).filter((word) => !(word in RELEASES));

/** A copy of the checkout, with the release's own tests and the programs and manual that they try. */
function assemble(folder, commit) {
  for (const name of readdirSync('.')) {
    if (name === 'node_modules') symlinkSync(resolve(name), join(folder, name));
    else if (![...FROM_RELEASE, '.git', 'build'].includes(name))
      cpSync(name, join(folder, name), { recursive: true });
  }
  const input = execFileSync('git', ['archive', commit, ...FROM_RELEASE], { maxBuffer: 2 ** 26 });
  execFileSync('tar', ['-x', '-C', folder], { input });
  // It asserts the layout of the release's source, which no program depends on.
  rmSync(join(folder, 'test/layout.test.ts'));
  execFileSync(resolve('node_modules/.bin/tsc'), ['-p', 'tsconfig.programs.json'], {
    cwd: folder,
    stdio: 'inherit',
  });
}

function resultsIn(folder) {
  const args = ['run', '--reporter=dot', '--reporter=json', '--outputFile=results.json'];
  spawnSync(resolve('node_modules/.bin/vitest'), [...args, ...vitestArgs], {
    cwd: folder,
    stdio: 'inherit',
  });
  const { testResults } = JSON.parse(readFileSync(join(folder, 'results.json'), 'utf8'));
  return testResults.flatMap(({ name, status, assertionResults }) => {
    const file = relative(folder, name);
    const tests = assertionResults.map((each) => ({
      name: `${file}: ${each.fullName}`,
      status: each.status,
    }));
    // A file can fail outside its tests, as when it does not load.
    const failedAlone = status === 'failed' && !tests.some((each) => each.status === 'failed');
    return failedAlone ? [...tests, { name: file, status }] : tests;
  });
}

function judge(version, results) {
  const exceptions = exceptionsByRelease[version];
  const withStatus = (status) => results.filter((each) => each.status === status).map(({ name }) => name);
  const [passed, failed] = [withStatus('passed'), withStatus('failed')];
  const broken = failed.filter((name) => !(name in exceptions));
  const needless = passed.filter((name) => name in exceptions);
  for (const name of broken) console.log(`broken: ${name}`);
  for (const name of needless) console.log(`listed as an exception, but passes: ${name}`);
  console.log(
    `${version}: ${passed.length} passed, ${broken.length} failed, ${failed.length - broken.length} excepted`,
  );
  return passed.length > 0 && broken.length + needless.length === 0;
}

for (const version of chosen.length > 0 ? chosen : Object.keys(RELEASES)) {
  const commit = RELEASES[version];
  if (spawnSync('git', ['cat-file', '-e', `${commit}^{commit}`]).status !== 0) {
    console.log(`${version}: skipped, since its commit ${commit} is not in this checkout's history`);
    continue;
  }
  const folder = mkdtempSync(join(tmpdir(), 'cs-released-'));
  try {
    assemble(folder, commit);
    if (!judge(version, resultsIn(folder))) process.exitCode = 1;
  } finally {
    rmSync(folder, { recursive: true, force: true });
  }
}
