import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { readFileSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { stripVTControlCharacters } from 'node:util';
import { expect, onTestFinished } from 'vitest';
import { root, scratchFolder } from '../../support/files.js';
import { testWith } from '../../support/peers.js';
import { startRelay } from './stand-in.js';
import { mainCommand } from './support.js';

const test = testWith('python3');
const [UP, CTRL_C, CTRL_D] = ['\x1b[A', '\x03', '\x04'];
const ON_TERMINAL = 'import os, pty, sys; sys.exit(os.WEXITSTATUS(pty.spawn(sys.argv[1:])))';

/** The prompt on a real pseudo-terminal. */
async function openPrompt({ address }, env) {
  const child = spawn('python3', ['-c', ON_TERMINAL, ...mainCommand, 'skill', 'eval', '--id', address.id], {
    env: { ...process.env, TERM: 'xterm', CHANSTACK_SKILL_HISTORY: undefined, ...env },
  });
  onTestFinished(() => void child.kill('SIGKILL'));
  const exited = once(child, 'close');
  let screen = '';
  child.stdout.setEncoding('utf8').on('data', (text) => (screen += text));

  /** Types, and waits until what the screen shows from then on matches. */
  async function type(keys, shown = /(?:)/) {
    if (keys) screen = '';
    child.stdin.write(keys);
    while (!shown.test(stripVTControlCharacters(screen).replaceAll('\r', '')))
      await once(child.stdout, 'data');
  }
  await type('', /skill> $/);
  return { type, leave: () => type(CTRL_D).then(async () => (await exited)[0]) };
}

test('takes entries of several lines, goes on after a failure, and keeps a history', async () => {
  const skill = await startRelay();
  const env = { XDG_STATE_HOME: scratchFolder() };
  const { type, leave } = await openPrompt(skill, env);
  await type('missing\r', /unbound variable missing.*\nskill> $/);
  await type('; a comment\r', /\nskill> $/);
  await type('list(1 ; one (\r', /\.\.\.> $/);
  await type('"a)\r', /\.\.\.> $/);
  await type('b" 2 +\r', /\.\.\.> $/);
  await type('3)\r', /\n\[ 1, 'a\)\\nb', 5 \]\nskill> $/);
  await type(`${UP}\r`, /\n\[ 1, 'a\)\\nb', 5 \]\nskill> $/);
  await type('a = 4\ra *\r10\r', /\n4\n(.*\n)*40\nskill> $/);
  expect(await leave()).toBe(0);

  const file = join(env.XDG_STATE_HOME, 'chanstack/skill-history-v1');
  expect(readFileSync(file, 'utf8')).toBe('missing\nlist(1 "a)\\nb" 2 + 3)\na = 4\na * 10\n');
  expect(statSync(file).mode & 0o777).toBe(0o600);
  await (await openPrompt(skill, env)).type(`${UP}${UP}\r`, /a = 4\n4\n/);
});

test('Ctrl-C drops an entry or ends a wait, and a new server is found', async () => {
  const skill = await startRelay();
  const { type, leave } = await openPrompt(skill, { CHANSTACK_SKILL_HISTORY: '' });
  await type('list(1\r', /\.\.\.> $/);
  await type(`2${CTRL_C}`, /skill> $/);
  await type('hold()\r');
  await skill.heard(/hold/);
  await type(CTRL_C, /no longer waiting.*\nskill> $/);
  skill.release();
  await type('1 + 2\r', /\n3\nskill> $/);
  expect(skill.lines).toEqual(['hold()', '1 + 2']);

  skill.child.kill();
  await skill.exited;
  await startRelay([], { address: skill.address });
  await type('2 + 2\r', /\n4\nskill> $/);
  expect(await leave()).toBe(0);
});

test('a long history is cut, and one that cannot be saved is no obstacle', async () => {
  const skill = await startRelay();
  const file = join(scratchFolder(), 'history');
  writeFileSync(file, Array.from({ length: 3000 }, (_, index) => `${index}\n`).join(''));
  await (await openPrompt(skill, { CHANSTACK_SKILL_HISTORY: file })).type(`${UP}\r`, /\n2999\n/);
  expect(readFileSync(file, 'utf8')).toMatch(/^2000\n(\d+\n){999}$/);

  const { type } = await openPrompt(skill, { CHANSTACK_SKILL_HISTORY: join(file, 'below') });
  await type('', /the history is not saved/);
  await type('1 + 2\r', /\n3\n/);
});

test('a history of version 1 opens whole, also after an editor has saved it', async () => {
  const skill = await startRelay();
  const stored = readFileSync(join(root, 'test/vectors/skill-history-v1'), 'utf8');
  for (const text of [stored, `\ufeff${stored.replaceAll('\n', '\r\n')}`]) {
    const file = join(scratchFolder(), 'history');
    writeFileSync(file, text);
    const { type } = await openPrompt(skill, { CHANSTACK_SKILL_HISTORY: file });
    await type(UP, /skill> strlen\("µm"\)$/);
    await type(UP, /skill> list\(1 "a\)\\nb" 2 \+ 3\)$/);
    await type(UP, /skill> geGetEditCellView\(\)->cellName$/);
  }
});
