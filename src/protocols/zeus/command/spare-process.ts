/**
 * A spare loads the module, and sends `N:<name>` for each command and then a report, or `R:<error>`.
 * A report is `F:<path>` for each file that was used, `T:<path>` for each that was only tried, and `R:OK`.
 * Asked with `U:`, it reports what it has loaded since. Then it hears where to run, and runs one command.
 */
import { constants } from 'node:os';
import { pathToFileURL } from 'node:url';
import { openDescriptorSocket } from '../descriptor-channel.js';
import { forms, Link } from '../link.js';
import { enterSurroundings } from '../process-context.js';
import { libc } from '../system/libc.js';
import { type Commands, commandNames, serveOn } from './command.js';
import { describeLoadFailure } from './failures.js';
import { joinJob } from './job-control.js';
import { replaceableStdio } from './stdio.js';
import { Tracer } from './tracer.js';

const PR_SET_PDEATHSIG = 1;

let prepared: { preload: string; tracer: Tracer; inherited: NodeJS.ProcessEnv } | undefined;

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
  prepared = { preload, tracer: new Tracer(), inherited: { ...process.env } };
}

async function loadCommands(path: string): Promise<Commands> {
  const exported = await import(pathToFileURL(path).href);
  const commands = exported.commands ?? exported.default?.commands;
  if (typeof commands === 'object' && commands !== null && commandNames(commands).length > 0) return commands;
  throw 'it does not export `commands`, an object of functions';
}

async function report(master: Link, tracer: Tracer): Promise<void> {
  const { used, tried } = tracer.takeNews();
  await master.sendAll([...used.map((path) => `F:${path}`), ...tried.map((path) => `T:${path}`), 'R:OK']);
}

/** Resolves to the status with which the process should exit. */
export async function runSpare(): Promise<number> {
  if (!prepared) return 1;
  const { preload, tracer, inherited } = prepared;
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
  await report(master, tracer);

  await master.expect(forms.update);
  await report(master, tracer);
  tracer.stop();
  const [place] = await master.expect(forms.place);
  return serveOn(master, commands, {
    onClient: joinJob,
    enter: place === 'caller' ? (surroundings) => enterSurroundings(surroundings, inherited) : undefined,
  });
}
