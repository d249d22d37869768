import { existsSync } from 'node:fs';
import { resolve } from 'node:path';

interface Place {
  cwd: string | undefined;
  env: NodeJS.ProcessEnv | undefined;
}

/** Node adds only the first two to a name, and refuses to start the others. Vivado starts with a batch file. */
const EXTENSIONS = ['.com', '.exe', '.bat', '.cmd'];
const BATCH_FILE = /\.(?:bat|cmd)$/i;

/** What to spawn on Windows for this command line. With `verbatim`, Node must not quote the arguments again. */
export function windowsCommand(
  [command = '', ...args]: readonly string[],
  { cwd = '', env = process.env }: Place,
): { command: string; args: string[]; verbatim: boolean } {
  const folders = /[\\/]/.test(command) ? [''] : (variable(env, 'PATH')?.split(';') ?? []);
  const names = BATCH_FILE.test(command) ? [command] : EXTENSIONS.map((extension) => command + extension);
  const paths = folders.flatMap((folder) =>
    names.map((name) => resolve(cwd, folder.replaceAll('"', ''), name)),
  );
  const path = paths.find((each) => existsSync(each));
  if (!path || !BATCH_FILE.test(path)) return { command, args, verbatim: false };
  const line = [`"${path}"`, ...args.map(quoteForBatch)].join(' ');
  // cmd.exe expands %NAME% even inside quotes. An empty part of %cd% after each percent sign prevents that.
  const literal = line.replaceAll('%', '%%cd:~,%');
  // No AutoRun commands, extensions on for the above, no !NAME!, and only the outer quotes are removed.
  const flags = ['/d', '/e:on', '/v:off', '/s', '/c'];
  return { command: variable(env, 'COMSPEC') ?? 'cmd.exe', args: [...flags, `"${literal}"`], verbatim: true };
}

/** A copy of the environment no longer ignores the case of its names. */
function variable(env: NodeJS.ProcessEnv, name: string): string | undefined {
  return Object.entries(env).find(([key]) => key.toUpperCase() === name)?.[1] ?? process.env[name];
}

/** One argument that both cmd.exe and the program behind the batch file take as text. */
function quoteForBatch(word: string): string {
  if (/[\0\r\n]/.test(word)) {
    throw new TypeError(`a batch file cannot be given the line end or NUL in ${JSON.stringify(word)}`);
  }
  // A batch file may compare %1 with a flag, and would then see the quotes.
  if (/^[\w./:+-]+$/.test(word)) return word;
  // A doubled quote keeps cmd.exe inside the quotes. The program halves backslashes that stand before a quote.
  const escaped = word.replace(/\\+(?="|$)/g, '$&$&').replaceAll('"', '""');
  return `"${escaped}"`;
}
