// The command line where the platform says Windows. Windows's own behaviour is played by stand-ins.
import { readdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { scratchFolder } from '../support/files.js';
import { shell, start } from './support.js';

/** Options for a run in an empty folder, after `source`. */
function asWindows(source = '') {
  const preload = join(scratchFolder(), 'windows.cjs');
  writeFileSync(
    preload,
    `const { stdout, stderr } = process;
    const os = require('node:os');
    const { SIGPIPE, ...signals } = os.constants.signals;
    os.constants.signals = { ...signals, SIGBREAK: 21 };
    Object.defineProperty(process, 'platform', { value: 'win32' });
    ${source}`,
  );
  return { cwd: scratchFolder(), env: { NODE_OPTIONS: `--require ${preload}` } };
}

test.each(['EPIPE', 'EOF'])('a reader that has gone, reported as %s, ends the command quietly', (code) => {
  const failWrites = `stdout._write = (data, encoding, done) => done(Object.assign(new Error('write'), { code: '${code}' }));`;
  expect(shell('echo a | chanstack pipe', asWindows(failWrites))).toEqual({
    status: 141,
    stdout: '',
    stderr: '',
  });
});

test('Ctrl-Break leaves no draft behind', async () => {
  const options = asWindows(
    `process.on('SIGUSR2', () => process.emit('SIGBREAK', 'SIGBREAK') || process.reallyExit(9));`,
  );
  const run = start(['pipe', '--to', 'out'], options);
  await expect.poll(() => readdirSync(options.cwd), { timeout: 20_000 }).toHaveLength(1);
  run.child.kill('SIGUSR2');
  expect(await run.status).toBe(149);
  expect(readdirSync(options.cwd)).toEqual([]);
});

test('what needs sh or /dev/stdin says so', () => {
  const options = asWindows();
  expect(shell('PATH=/nowhere chanstack pipe --from exec:dir', options).stderr).toMatch(
    /needs sh on the PATH/,
  );
  expect(shell(': >log; chanstack pipe --follow <log', options).stderr).toMatch(/name one with --from/);
});

test('the spy knows its own pipe by name', () => {
  const script = String.raw`chanstack spy --listen 'unix:\\.\pipe\spy' --to 'unix:\\?\PIPE\Spy'`;
  expect(shell(script, asWindows()).stderr).toMatch(/is where the spy itself listens/);
});
