import { inspect } from 'node:util';
import type { Command } from 'commander';
import { checkInteger } from '../../helpers/options.js';
import type { SkillAddress, SkillServerOptions } from '../../protocols/skill/index.js';
import { millisecondsOf } from '../shared/flags.js';
import { log, withExamples } from '../shared/program.js';
import { untilSignalled } from '../shared/signals.js';
import type { EvalFlags } from './eval.js';
import type { SetupFlags } from './setup.js';

interface AddressFlags {
  id?: string;
  path?: string;
  port?: string;
  host?: string;
}

/** The flags that both server commands have, besides the address. */
export interface ServerFlags {
  notify?: boolean;
  single?: boolean;
  timeout?: string;
  mode?: string;
  trace?: boolean;
}

/** Adds `chanstack skill`. */
export function register(program: Command): void {
  const skill = program
    .command('skill')
    .description('set up the bridge to SKILL, relay questions, or ask one');

  const setup = skill
    .command('setup')
    .description('print the lines that start the server, to put in .cdsinit')
    .option('--script <path>', "skillbridge's python_server.il (default: that of an installed skillbridge)")
    .option('--id <id>', "the server's id (default: default)")
    .option('--path <path>', 'a Unix socket, in place of an id')
    .option('--timeout <seconds>', 'how long SKILL may take over a question (default: no limit)')
    .action(async (flags: AddressFlags & SetupFlags) =>
      (await import('./setup.js')).printSetup(addressOf(flags), flags),
    );
  withExamples(setup, 'chanstack skill setup >> ~/.cdsinit');

  const serve = skill.command('serve').description('relay from a socket to the SKILL on stdin and stdout');
  withServerFlags(withAddressFlags(serve), '60')
    .option('--trace', 'show the traffic of each client on stderr')
    .action((flags: AddressFlags & ServerFlags) => runServer(addressOf(flags), flags, log));
  withExamples(serve, 'chanstack skill serve --id layout --timeout 300');

  const evaluate = skill.command('eval').description('print the value of some SKILL code');
  withAddressFlags(evaluate)
    .argument('[code]', 'the code; by default it is read from stdin, with a prompt on a terminal')
    .option('--encoding <label>', 'the encoding of stdin, if it is not UTF-8')
    .option('--raw', 'print the answer as it was sent')
    .option('--timeout <seconds>', 'give up after this long')
    .action(async (source: string | undefined, flags: AddressFlags & EvalFlags) =>
      (await import('./eval.js')).evaluate(addressOf(flags), source, flags),
    );
  withExamples(evaluate, "chanstack skill eval 'geGetEditCellView()->cellName'");

  const types = skill.command('types').description("print TypeScript declarations of SKILL's functions");
  withAddressFlags(types)
    .argument('[prefix...]', 'such as db or ge; by default all')
    .option('--timeout <seconds>', 'give up after this long')
    .action(async (prefixes: string[], flags: AddressFlags & { timeout?: string }) =>
      (await import('./types.js')).printTypes(addressOf(flags), prefixes, flags),
    );
  withExamples(types, 'chanstack skill types > skill-functions.d.ts');
}

function withAddressFlags(command: Command): Command {
  return command
    .option('--id <id>', "the server's id (default: default)")
    .option('--path <path>', 'a Unix socket, in place of an id')
    .option('--port <port>', 'a TCP port, in place of an id')
    .option('--host <host>', 'the host of that port (default: loopback)');
}

/** Adds the flags that both server commands have. */
export function withServerFlags(command: Command, defaultTimeout: string): Command {
  return command
    .option('--timeout <seconds>', 'how long SKILL may take over a question; 0 is no limit', defaultTimeout)
    .option('--single', 'serve one client at a time')
    .option('--notify', 'print "running" once the socket is ready')
    .option('--mode <octal>', "a Unix socket's permissions (default: 600)");
}

/** The one address that the flags name; by default the id 'default'. */
export function addressOf({ id, path, port, host }: AddressFlags): SkillAddress {
  if ([id, path, port].filter((flag) => flag !== undefined).length > 1) {
    throw new Error('give only one of --id, --path and --port');
  }
  if (port !== undefined) {
    if (!/^\d+$/.test(port)) throw new Error(`the port must be a number, not '${port}'`);
    return { port: checkInteger('the port', Number(port), 0, 65535), host };
  }
  if (host !== undefined) throw new Error('--host needs --port');
  return path === undefined ? { id: id ?? 'default' } : { path };
}

function modeOf(octal = '600'): number {
  if (/^0?[0-7]{3}$/.test(octal)) return Number.parseInt(octal, 8);
  throw new Error(`--mode must be three octal digits, not '${octal}'`);
}

/** Serves until SKILL goes away or a signal comes. */
export async function runServer(
  address: SkillAddress,
  flags: ServerFlags,
  onError: (error: unknown) => void,
): Promise<void> {
  const [{ openStdio, spy }, { serveSkill }] = await Promise.all([
    import('../../index.js'),
    import('../../protocols/skill/index.js'),
  ]);
  const tracer = (arrow: string) => (data: Buffer) => log(`${arrow} ${inspect(data.toString())}`);
  const options: SkillServerOptions = {
    notify: flags.notify,
    single: flags.single,
    timeoutMs: millisecondsOf(flags.timeout),
    mode: modeOf(flags.mode),
    onError,
    prepare: (client) => flags.trace && client.push(spy({ read: tracer('<'), write: tracer('>') })),
  };

  // When SKILL dies its pipes break, and the server must still live to tell its clients and clean up.
  for (const output of [process.stdout, process.stderr])
    output.removeAllListeners('error').on('error', () => {});
  const signalled = untilSignalled();
  const server = await serveSkill(address, openStdio(), options);
  await Promise.race([server.ended, signalled]);
  await server.close();
  // A question that SKILL never read would keep stdout, and so the process, alive.
  process.exit(0);
}
