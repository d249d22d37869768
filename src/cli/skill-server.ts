import { createProgram, log, runProgram, withExamples } from './shared/program.js';
import { addressOf, runServer, type ServerFlags, withServerFlags } from './skill/command.js';

const LEVELS = ['DEBUG', 'INFO', 'WARNING', 'ERROR', 'CRITICAL', 'FATAL'];

interface Flags extends ServerFlags {
  forceTcp?: boolean;
  path?: string;
}

function serve(id: string, level: string, flags: Flags): Promise<void> {
  const rank = LEVELS.indexOf(level);
  if (rank < 0) throw new Error(`the level must be one of ${LEVELS.join(', ')}, not '${level}'`);
  const onError = rank <= LEVELS.indexOf('WARNING') ? log : (): void => {};
  const { forceTcp, path } = flags;
  if (forceTcp && path !== undefined) throw new Error('give only one of --force-tcp and --path');
  // The script always passes an id, so a path goes before it.
  return runServer(
    addressOf(path !== undefined ? { path } : forceTcp ? { port: id } : { id }),
    { ...flags, trace: level === 'DEBUG' },
    onError,
  );
}

const program = createProgram('chanstack-skill-server')
  .description("A replacement for skillbridge's Python server")
  .argument('[id]', "the server's id", 'default')
  .argument('[level]', 'what to log on stderr: DEBUG is all traffic, ERROR and above nothing', 'WARNING')
  .option('--force-tcp', 'take the id as a TCP port on loopback')
  .option('--path <path>', 'a Unix socket, in place of the id')
  .action(serve);
withServerFlags(program, '0');
withExamples(program, 'pyStartServer ?python "chanstack-skill-server"    ; in Virtuoso');

/** The SKILL script takes us for Python, and names its own server: first, or after the flags of a set-up line. */
function isPythonServer(word: string, index: number, words: string[]): boolean {
  return word.endsWith('.py') && (index === 0 || words[index - 2] === '--path');
}

export async function main(): Promise<void> {
  const words = process.argv.splice(2).filter((...each) => !isPythonServer(...each));
  // The protocol page spells -notify so.
  process.argv.push(...words.map((word) => (word === '-notify' ? '--notify' : word)));
  await runProgram(program);
}
