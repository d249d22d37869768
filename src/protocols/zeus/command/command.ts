import type { MaybePromise } from '../../../channel/index.js';
import { messageOf } from '../../../helpers/errors.js';
import { checkAwaited, checkInteger } from '../../../helpers/options.js';
import { withLocation } from '../../../platform/syntax-errors.js';
import { readArguments } from '../arguments.js';
import type { DescriptorChannel } from '../descriptor-channel.js';
import { forms, Link } from '../link.js';
import { closeAll, duplicate } from '../system/descriptors.js';
import { replaceableStdio } from './stdio.js';

/** Returns an exit status or nothing. The command is over when it returns, or its promise settles. */
export type Command = (args: string[]) => MaybePromise<number | void>;
/** The commands by name, as a preloaded module exports them. */
export type Commands = Readonly<Record<string, Command>>;

/** The names that have a function. */
export function commandNames(commands: Commands): string[] {
  return Object.keys(commands).filter((name) => typeof commands[name] === 'function');
}

/** The reason to give for a name that is no command. */
export function describeUnknown(name: string, names: readonly string[]): string {
  return `unknown command ${JSON.stringify(name)}; the commands are: ${names.join(', ')}`;
}

function fail(problem: unknown): number {
  console.error(problem);
  return 1;
}

async function run(commands: Commands, name: string, args: string[], prepare: () => void): Promise<number> {
  const names = commandNames(commands);
  if (!names.includes(name)) return fail(describeUnknown(name, names));
  try {
    prepare();
  } catch (error) {
    return fail(messageOf(error));
  }
  process.argv.length = 2;
  for (const argument of args) process.argv.push(argument);

  const reportStall = (): void => void fail(`'${name}' never finished, and has nothing left to wait for`);
  process.once('beforeExit', reportStall);
  let result: unknown;
  try {
    result = await commands[name]?.(args);
  } catch (error) {
    return fail(withLocation(error));
  } finally {
    process.off('beforeExit', reportStall);
  }
  try {
    const status = typeof result === 'number' ? result : Number(process.exitCode ?? 0);
    return checkInteger(`the exit status of '${name}'`, status, 0, 255);
  } catch (error) {
    return fail(messageOf(error));
  }
}

/** What a spare does beyond Zeus's handshake. */
interface Extras {
  onClient?: (pid: number) => void;
  /** Gets the caller's context, which then comes ahead of the arguments. */
  enter?: (context: string) => void;
}

/** Steps 3 to 5, the command itself, and step 7. */
export async function serveOn(master: Link, commands: Commands, extras: Extras = {}): Promise<number> {
  const stdio = replaceableStdio();
  const [name = ''] = await master.expect(forms.commandName);
  const [clientPid, count] = await master.expect(forms.argumentCount);
  let context = '';
  const keepContext = (message: string): void => {
    context = message;
  };
  const owned: number[] = [];
  let args: string[] | Error;
  try {
    const [argumentSocket, twoWay, stderr] = await master.expectDescriptors(owned);
    stdio.attach(twoWay, stderr);
    extras.onClient?.(Number(clientPid));
    args = await readArguments(duplicate(argumentSocket), Number(count), extras.enter && keepContext).catch(
      (error: Error) => error,
    );
  } finally {
    closeAll(owned);
  }
  await master.send(`P:${process.pid}:${process.ppid}:`);
  await stdio.detectTerminals();

  const status = Array.isArray(args)
    ? await run(commands, name, args, () => extras.enter?.(context))
    : fail(`cannot read the arguments: ${args.message}`);
  await master.send(String(status));
  return status;
}

/**
 * Runs the one command that a master asks for on `channel`, and resolves to its exit status.
 * This process's stdin, stdout and stderr are the client's from then on, so exit afterwards.
 */
export async function serveCommand(channel: DescriptorChannel, commands: Commands): Promise<number> {
  checkAwaited('serveCommand', channel);
  return serveOn(await Link.over(channel), commands);
}
