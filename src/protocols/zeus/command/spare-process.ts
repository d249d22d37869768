/**
 * A spare loads the module, and sends `N:<name>` for each command and then a report, or `R:<error>`.
 * A report is `F:<path>` for each file that was used, `T:<path>` for each that was only tried, and `R:OK`.
 * Asked with `U:`, it reports what it has loaded since. Then it is told where to run, and runs one command.
 */
import { constants } from 'node:os';
import { pathToFileURL } from 'node:url';
import { inspect } from 'node:util';
import { hasCode } from '../../../helpers/errors.js';
import { LoadTracer } from '../../../platform/load-tracer.js';
import { withLocation } from '../../../platform/syntax-errors.js';
import { openDescriptorSocket } from '../descriptor-channel.js';
import { forms, Link } from '../link.js';
import { enterContext } from '../process-context.js';
import { libc } from '../system/libc.js';
import { type Commands, commandNames, serveOn } from './command.js';
import { DependencySet } from './dependency-set.js';
import { joinJob } from './job-control.js';
import { replaceableStdio } from './stdio.js';

const PR_SET_PDEATHSIG = 1;

const MAX_FAILURE_LENGTH = 8 * 1024;
/** The frames of Node's loader, and of our hook in it. */
const LOADER_FRAME = /\n +at (?:.* \(|async )?(?:node:|chanstack:)[^\s)]+\)?(?= \{$|$)/gm;
const LOADER_ADVICE =
  "Node needs a loader for that file. For TypeScript, start with NODE_OPTIONS='--import tsx'";

let prepared:
  | { preload: string; dependencies: DependencySet; tracer: LoadTracer; inherited: NodeJS.ProcessEnv }
  | undefined;

/** What must come before any loader. `url` is how the master named this step in NODE_OPTIONS. */
export function prepareSpare(url: string): void {
  const usersOptions = process.env.NODE_OPTIONS?.replace(`--import=${url}`, '').trimStart();
  if (usersOptions) process.env.NODE_OPTIONS = usersOptions;
  else delete process.env.NODE_OPTIONS;

  const [preload = '', masterPid] = process.argv.slice(2);
  // A program that a `--require` of the user's started inherits this step too.
  if (process.ppid !== Number(masterPid)) return;
  // The system ends us with the master, even in a loop that never yields.
  libc.prctl(PR_SET_PDEATHSIG, 'unsigned long', constants.signals.SIGKILL);
  if (process.ppid !== Number(masterPid)) process.exit(1);
  process.argv.length = 2;
  replaceableStdio();
  const dependencies = new DependencySet();
  prepared = { preload, dependencies, tracer: new LoadTracer(dependencies), inherited: { ...process.env } };
}

async function loadCommands(path: string): Promise<Commands> {
  const exported = await import(pathToFileURL(path).href);
  const commands = exported.commands ?? exported.default?.commands;
  if (typeof commands === 'object' && commands !== null && commandNames(commands).length > 0) return commands;
  throw 'it does not export `commands`, an object of functions';
}

/** Why the module did not load, as text that fits in a message. */
function describeLoadFailure(error: unknown): string {
  const text = typeof error === 'string' ? error : inspect(withLocation(error)).replace(LOADER_FRAME, '');
  const advice = hasCode(error, 'ERR_UNKNOWN_FILE_EXTENSION') ? `\n${LOADER_ADVICE}` : '';
  return (text + advice).slice(0, MAX_FAILURE_LENGTH).replaceAll('\0', '');
}

async function report(master: Link, tracer: LoadTracer, dependencies: DependencySet): Promise<void> {
  tracer.flush();
  const { used, tried } = dependencies.takeNew();
  await master.sendAll([...used.map((path) => `F:${path}`), ...tried.map((path) => `T:${path}`), 'R:OK']);
}

/** Resolves to the status with which the process should exit. */
export async function runSpare(): Promise<number> {
  if (!prepared) return 1;
  const { preload, dependencies, tracer, inherited } = prepared;
  const master = await Link.over(openDescriptorSocket(3));
  let commands: Commands;
  try {
    commands = await loadCommands(preload);
  } catch (error) {
    await master.send(`R:failed: ${describeLoadFailure(error)}`);
    return 1;
  }
  tracer.finishLoading();
  for (const name of commandNames(commands)) await master.send(`N:${name}`);
  await report(master, tracer, dependencies);

  await master.expect(forms.update);
  await report(master, tracer, dependencies);
  tracer.stop();
  const [place] = await master.expect(forms.place);
  return serveOn(master, commands, {
    onClient: joinJob,
    enter: place === 'caller' ? (context) => enterContext(context, inherited) : undefined,
  });
}
