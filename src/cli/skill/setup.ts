import { spawnSync } from 'node:child_process';
import { existsSync, readFileSync } from 'node:fs';
import { resolve } from 'node:path';
import { messageOf } from '../../helpers/errors.js';
import { encode } from '../../protocols/skill/code/values.js';
import { resolveAddress, type SkillAddress } from '../../protocols/skill/wire.js';
import { millisecondsOf } from '../shared/flags.js';
import { packageFile } from '../shared/program.js';

/** The flags of `skill setup`, besides the address. */
export interface SetupFlags {
  script?: string;
  timeout?: string;
}

const IS_WINDOWS = process.platform === 'win32';
const LOOKUP_TIMEOUT_MS = 20_000;
const FIND_IN_PYTHON = `import importlib.util as u
print(u.find_spec("skillbridge").submodule_search_locations[0] + "/server/python_server.il")`;
/** The last one finds an install in an environment of its own, as pipx makes. */
const LOOKUPS = [
  ['python3', '-c', FIND_IN_PYTHON],
  ['python', '-c', FIND_IN_PYTHON],
  ['skillbridge', 'path'],
] as const;
const NO_SCRIPT = `skillbridge is not installed. Run 'pip install skillbridge', or copy skillbridge/server/python_server.il
  from https://github.com/unihd-cag/skillbridge and name it with --script`;

/** Prints the lines for .cdsinit. */
export function printSetup(address: SkillAddress, flags: SetupFlags): void {
  resolveAddress(address);
  const seconds = millisecondsOf(flags.timeout) / 1000;
  const script = checkScript(flags.script ?? findScript());
  const node = nodeCommand();
  const server = [...node, packageFile('dist/cli/skill-server.js')];
  if ('path' in address) server.push('--path', resolve(address.path));

  // The script puts one pair of quotes around ?python, and gives it to a shell.
  const settings = [`?python ${encode(shellWords(server).slice(1, -1))}`];
  if ('id' in address && address.id !== 'default') settings.push(`?id ${encode(checkId(address.id))}`);
  if (seconds > 0) settings.push(`?timeout ${encode(seconds)}`);

  console.log(`; chanstack: lets Node call SKILL
load(${encode(script)})
pyStartServer(${settings.join(' ')})
; For floats with 16 digits in place of 7, in all of Virtuoso: sstatus(fullPrecision t)
; To run a direct script: pyRunScript("/path/to/script.js" ?python ${encode(shellWords(node))})`);
}

function findScript(): string {
  for (const [command, ...args] of LOOKUPS) {
    const { stdout } = spawnSync(command, args, { encoding: 'utf8', timeout: LOOKUP_TIMEOUT_MS });
    const path = stdout?.split(/\r?\n/).find((line) => line.endsWith('.il'));
    if (path && existsSync(path)) return path;
  }
  throw new Error(NO_SCRIPT);
}

function checkScript(path: string): string {
  let source: string;
  try {
    source = readFileSync(path, 'latin1');
  } catch (error) {
    throw new Error(`--script must name skillbridge's python_server.il: ${messageOf(error)}`);
  }
  if (path.endsWith('.il') && source.includes('pyStartServer')) return resolve(path);
  throw new Error(`${path} is not skillbridge's python_server.il`);
}

/** The script passes the id to a shell in double quotes, as it stands. */
function checkId(id: string): string {
  if (/^[^-$`"\\\p{Cc}][^$`"\\\p{Cc}]*$/u.test(id)) return id;
  throw new Error(`skillbridge's script cannot pass on the id ${JSON.stringify(id)}`);
}

/** Starts this Node without Virtuoso's libraries, and with those of the present shell only if it needs them. */
function nodeCommand(): string[] {
  if (IS_WINDOWS) return [process.execPath];
  const clean = ['-u', 'LD_LIBRARY_PATH', '-u', 'LD_PRELOAD'];
  const libraries = process.env.LD_LIBRARY_PATH;
  const choices = libraries ? [clean, [...clean, `LD_LIBRARY_PATH=${libraries}`]] : [clean];
  let problem = '';
  for (const settings of choices) {
    const args = [...settings, process.execPath];
    const { status, stderr, error } = spawnSync('/usr/bin/env', [...args, '--version'], { env: {} });
    if (status === 0) return ['/usr/bin/env', ...args];
    problem = messageOf(error ?? stderr);
  }
  throw new Error(`${process.execPath} does not start through /usr/bin/env: ${problem}`);
}

/** For a POSIX shell, or for Windows, where a backslash escapes nothing. The first and the last word always have double quotes. */
function shellWords(words: readonly string[]): string {
  const isInner = (index: number): boolean => index > 0 && index < words.length - 1;
  const quoted = (word: string): string => `"${IS_WINDOWS ? word : word.replace(/["$`\\]/g, '\\$&')}"`;
  return words
    .map((word, index) => (isInner(index) && /^[\w./=:-]+$/.test(word) ? word : quoted(word)))
    .join(' ');
}
