import { execFile } from 'node:child_process';
import { mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { startPool } from 'chanstack/kv';
import { transformSync } from 'esbuild';
import { expect, onTestFinished, vi } from 'vitest';
import { root, scratchFolder } from '../../support/files.js';
import { testAsRootWith, testWith } from '../../support/peers.js';
import { sshHost } from './hosts.js';
import { expectSweep, failureOf, isRunning, textOf } from './support.js';

const test = testWith('tclsh');

async function poolOf(options) {
  const pool = await startPool('tclsh', { output: 'ignore', ...options });
  onTestFinished(() => pool.close());
  return pool;
}

test('each tool is prepared once and serves one job at a time, and close runs the earlier jobs', async () => {
  const pool = await poolOf({
    size: 2,
    optionsFor: (index) => ({ extraArgs: [`place ${index}`] }),
    setup: (tool) => tool.eval('incr setups'),
  });
  const lent = new Set();
  const jobs = Array.from({ length: 20 }, () =>
    pool.use(async (tool) => {
      expect(lent.has(tool)).toBe(false);
      lent.add(tool);
      const facts = await textOf(tool.eval('list [lindex $argv 0] $setups [pid]'));
      lent.delete(tool);
      return facts;
    }),
  );
  await pool.close();
  const seen = [...new Set(await Promise.all(jobs))].sort();
  expect(seen).toEqual([0, 1].map((index) => expect.stringContaining(`{place ${index}} 1 `)));
  expect(seen.some((facts) => isRunning(Number(facts.split(' ').at(-1))))).toBe(false);
  await expect(pool.use(() => {})).rejects.toMatchObject({ code: 'CLOSED' });
});

test('a tool that dies, overruns or is left busy is replaced, and one whose script fails is kept', async () => {
  const pool = await poolOf({ size: 1, closeTimeoutMs: 0, setup: (tool) => tool.eval('set n 0') });
  const count = () => pool.use((tool) => textOf(tool.eval('incr n')));
  const controller = new AbortController();
  const leaveBusy = async (tool) => void tool.eval('after 60000').catch(() => {});
  const outcomes = await Promise.allSettled([
    count(),
    pool.use((tool) => tool.eval('error no')),
    count(),
    pool.use((tool) => tool.eval('exec kill -SEGV [pid]')),
    count(),
    pool.use((tool) => tool.eval('after 60000').catch(() => 'caught'), { timeoutMs: 20 }),
    pool.use(() => new Promise(() => {}), { timeoutMs: 20 }),
    count(),
    pool.use(() => new Promise(() => controller.abort('enough')), { signal: controller.signal }),
    pool.use(() => expect.unreachable(), { signal: controller.signal }),
    count(),
    pool.use(leaveBusy),
    count(),
  ]);
  expect(outcomes.map(({ value, reason }) => value ?? reason?.reason ?? reason?.message ?? reason)).toEqual([
    '1',
    'no',
    '2',
    'signal',
    '1',
    'timeout',
    'timeout',
    '1',
    'enough',
    'enough',
    '1',
    undefined,
    '1',
  ]);
});

test('a place that cannot start is warned of, and jobs fail only if none can', async () => {
  const warn = vi.spyOn(process, 'emitWarning').mockImplementation(() => {});
  onTestFinished(() => warn.mockRestore());
  const half = await poolOf({ size: 2, optionsFor: (index) => (index === 0 ? { command: 'absent' } : {}) });
  expect(await half.use((tool) => textOf(tool.eval('list a')))).toBe('a');
  expect(warn.mock.calls[0][0]).toMatch(/tool 0 did not start.*absent/);

  const pids = [];
  let hasLicence = false;
  const setup = (tool) => pids.push(tool.pid) && tool.eval(hasLicence ? '' : 'error "no licence"');
  await expect(poolOf({ size: 2, setup })).rejects.toThrow('no licence');
  expect([pids.length, pids.some(isRunning)]).toEqual([2, false]);
  hasLicence = true;
  const pool = await poolOf({ size: 1, setup });
  hasLicence = false;
  const failures = await Promise.all(
    ['exit 3', 'list'].map((script) => failureOf(pool.use((tool) => tool.eval(script)))),
  );
  expect(failures).toMatchObject([{ status: 3 }, { message: 'no licence' }]);
  hasLicence = true;
  expect(await pool.use((tool) => textOf(tool.eval('list b')))).toBe('b');
});

test('a tool that its launcher holds back delays neither the jobs nor the close', async () => {
  const held = ['sh', '-c', 'exec sleep 60', 'sh'];
  const pool = await poolOf({ size: 2, optionsFor: (index) => ({ launcher: index === 0 ? held : ['env'] }) });
  expect(await pool.use((tool) => textOf(tool.eval('list a')))).toBe('a');
  await pool.close();
  await expect(poolOf({ size: 0 })).rejects.toThrow('size must be');
  await expect(poolOf({ size: 1, session: 'a' })).rejects.toThrow('no session');
});

testAsRootWith(
  'ssh',
  'sshd',
  'yosys',
)('the sweep example, with one of its tools over ssh', () => expectSweep(sshHost()()));

test("the guide's examples print what they say, except the one that needs other hosts", async () => {
  const guide = readFileSync(join(root, 'docs/guide/tcl-tools.md'), 'utf8');
  const blocks = [...guide.matchAll(/^```ts\n(.*?)^```$/gms)].map(([, code]) => code);
  const folder = join(root, 'build/tcl-guide');
  mkdirSync(folder, { recursive: true });
  const run = async (code, index) => {
    const path = join(folder, `${index}.mjs`);
    writeFileSync(path, transformSync(code, { loader: 'ts', target: 'node20' }).code);
    return (await promisify(execFile)(process.execPath, [path], { cwd: scratchFolder() })).stdout;
  };
  expect(await Promise.all(blocks.filter((code) => !code.includes('ssh:')).map(run))).toEqual([
    '256\n',
    'my [odd] design\n17\n',
    'done 0.25\n',
    'the script failed: divide by zero\nthe script failed: Error: no clock\nthe tool has gone: exit 3\n',
    '4 1\n8 2\n16 tclsh ran out of time, and was killed by SIGKILL\n32 8\n',
    'routed cpu\n\n',
  ]);
});
