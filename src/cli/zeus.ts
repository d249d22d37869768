import type { Command } from 'commander';
import { messageOf } from '../helpers/errors.js';
import type { MasterStatus } from '../protocols/zeus/status.js';
import { escapeControls } from './shared/display.js';
import { repeatable } from './shared/flags.js';
import { withExamples } from './shared/program.js';
import { dieOf, untilSignalled } from './shared/signals.js';

const log = (line: string): void => console.error(`zeus: ${line}`);
const loadControl = () => import('../protocols/zeus/client/control.js');

async function start(options: { preload: string; spares: string; watch?: string[] }): Promise<void> {
  if (!/^\d+$/.test(options.spares)) throw new Error(`--spares must be a number, not '${options.spares}'`);
  const { startMaster } = await import('../protocols/zeus/index.js');
  const master = await startMaster({
    preload: options.preload,
    spares: Number(options.spares),
    watch: options.watch,
    exitOnStop: true,
    log,
    onError: (error) => log(messageOf(error)),
  });
  const signalled = untilSignalled();
  log(`listening on ${master.address.path}`);
  await signalled;
  await master.close();
}

async function run(name: string, args: string[], { here }: { here?: boolean }): Promise<void> {
  // The client alone, since every module loaded here delays the command.
  const { runInJob } = await import('../protocols/zeus/client/client.js');
  const { status, interrupted } = await runInJob(name, args, {
    here,
    log,
    searchParents: true,
    forwardSignals: true,
  });
  process.exitCode = status;
  if (interrupted) dieOf('SIGINT');
}

function describe(status: MasterStatus): string {
  const rows = {
    master: [`${status.pid} in ${status.folder}`],
    preload: [status.preload],
    flags: status.execArgv.length > 0 ? [status.execArgv.join(' ')] : [],
    watch: status.watch,
    commands: status.commands.length > 0 ? [status.commands.join(', ')] : [],
    spare: status.spares.map(({ pid, state }) => `${pid} ${state}`),
    command: status.running.map(
      ({ pid, state, name, clientPid }) => `${pid} ${state} ${name}, for client ${clientPid}`,
    ),
    failure: status.failure?.split('\n') ?? [],
  };
  return Object.entries(rows)
    .flatMap(([label, lines]) => lines.map((line) => `${label.padEnd(9)} ${escapeControls(line)}\n`))
    .join('');
}

async function status({ json }: { json?: boolean }): Promise<void> {
  const answer = await (await loadControl()).masterStatus({ searchParents: true });
  process.stdout.write(json ? `${JSON.stringify(answer)}\n` : describe(answer));
}

async function restart(): Promise<void> {
  await (await loadControl()).restartMaster({ searchParents: true });
}

async function stop(): Promise<void> {
  await (await loadControl()).stopMaster({ searchParents: true });
}

/** Adds `chanstack zeus`. */
export function register(program: Command): void {
  const zeus = program
    .command('zeus')
    .description('run commands in a preloaded process; the socket is $ZEUSSOCK, else the nearest .zeus.sock');
  withExamples(zeus.command('start'), 'chanstack zeus start --preload ./boot.mjs')
    .description('load a module into spare processes, and wait for clients')
    .requiredOption('--preload <module>', 'a module that exports `commands`')
    .option('--spares <count>', 'how many preloaded processes wait', '2')
    .option('--watch <glob>', 'other files whose change replaces the spares; may be repeated', repeatable)
    .action(start);
  withExamples(zeus.command('run'), 'chanstack zeus run build --watch src')
    .description("run one of the master's commands on this terminal")
    .argument('<name>', 'the command')
    .argument('[args...]', 'its arguments, passed untouched')
    .option('--here', 'run in this folder and environment; implied when the socket is in a parent folder')
    .option('--no-here', "run in the master's folder and environment even then")
    .passThroughOptions()
    .action(run);
  withExamples(zeus.command('status'), 'chanstack zeus status')
    .description('show the master, its spares and its commands')
    .option('--json', 'as one line of JSON')
    .action(status);
  withExamples(zeus.command('restart'), 'chanstack zeus restart')
    .description('replace the spares, and wait until the new ones are ready')
    .action(restart);
  withExamples(zeus.command('stop'), 'chanstack zeus stop')
    .description('end the master, its spares and its commands, and wait until they have gone')
    .action(stop);
}
