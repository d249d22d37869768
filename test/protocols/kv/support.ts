import { execFile } from 'node:child_process';
import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { attachTool, startTool } from 'chanstack/kv';
import { tcl } from 'chanstack/tcl';
import { expect, onTestFinished } from 'vitest';
import { root, scratchFolder } from '../../support/files.js';

export const transports = ['fifo', 'socket', 'stdio'];

/** A tool that is closed when the running test ends. */
export async function start(tool = 'tclsh', options = {}) {
  // OpenSTA may save its command history in its working folder.
  const cwd = tool === 'opensta' && !options.ssh && { cwd: scratchFolder() };
  const started = await startTool(tool, { output: 'ignore', ...cwd, ...options });
  onTestFinished(() => started.close().catch(() => {}));
  return started;
}

/** The path of a session whose daemon is ended with the test. */
export function sessionPath(folder = scratchFolder(), name = 'session') {
  const session = join(folder, name);
  onTestFinished(async () => {
    if (!existsSync(session)) return;
    process.kill(JSON.parse(readFileSync(session, 'utf8')).pid);
    await eventually(() => !existsSync(session));
  });
  return session;
}

export const attach = (session, options = {}) => attachTool(session, { output: 'ignore', ...options });

/** Tcl code that waits until this file exists. */
export const waitFor = (gate) => tcl`while {![file exists ${gate}]} {after 5}`;

export const textOf = async (result) => (await result).text;

export { failure as failureOf } from '../../channel/support.js';

export const eventually = (condition) => expect.poll(condition, { timeout: 20_000, interval: 10 }).toBe(true);

/** A tool's output as a function, with a promise for the moment when it has printed `text`. */
export function listener() {
  const heard = { stdout: '', stderr: '' };
  const output = (text, stream) => (heard[stream] += text);
  return { heard, output, printed: (text) => eventually(() => heard.stdout.includes(text)) };
}

export const LIBRARY =
  'library(cells) { cell(BUF) { pin(A) { direction: input; } pin(Y) { direction: output; } } }\n';
export const NETLIST = 'module top(a, y); input a; output y; BUF u1(.A(a), .Y(y)); endmodule\n';

export function fileWith(name, contents) {
  const path = join(scratchFolder(), name);
  writeFileSync(path, contents);
  return path;
}

/** A shell command as a tool. The bridge script is its `$0`. */
export const shell = (command) => ({ command: 'sh', args: (script) => ['-c', command, script] });

/** A zombie counts as gone: in a container, nothing may ever collect an orphan. */
export function isRunning(pid) {
  try {
    process.kill(pid, 0);
    return process.platform !== 'linux' || !/\) Z /.test(readFileSync(`/proc/${pid}/stat`, 'utf8'));
  } catch {
    return false;
  }
}

/** Node's arguments for running a module that has `startTool`, given the project's root as its folder. */
export const program = (code) => [
  '--input-type=module',
  '--eval',
  `import { startTool } from 'chanstack/kv'; ${code}`,
];

/** Runs examples/sweep.ts, which must give 18 results and two reasons. */
export async function expectSweep(args, env = process.env) {
  const { stdout, stderr } = await promisify(execFile)(
    process.execPath,
    [join(root, 'build/examples/sweep.js'), ...args],
    { env },
  );
  const lines = stdout.trimEnd().split('\n');
  expect(lines.filter((line) => /^width \d+: [1-9]\d* cells$/.test(line))).toHaveLength(18);
  expect(lines.filter((line) => line.includes('failed'))).toEqual([
    'width 7: failed: signal, SIGSEGV',
    expect.stringMatching(/^width 13: failed: timeout, SIG/),
  ]);
  // A tool that did not start would have been warned of.
  expect(stderr).toBe('');
}
