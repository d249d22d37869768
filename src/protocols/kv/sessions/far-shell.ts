import { existsSync } from 'node:fs';
import type { Readable } from 'node:stream';
import { abortable, deferred, ignore } from '../../../helpers/waiting.js';
import { ToolExitError } from '../errors.js';
import { drained, startProcess, type ToolProcess } from '../launch/process.js';
import { quote, sshCommandLine, whole } from '../launch/shell.js';
import { TAIL_LENGTH } from '../output/destination.js';
import { MarkerScanner } from '../output/markers.js';
import type { DurableFile } from './file.js';

/** Without this, ssh waits for hours on a link that has gone silent. It gives up after three unanswered pings. */
const PING = ['-o', 'ServerAliveInterval=10'];

/** What tcl/durable.sh has reported up to its `ready`: the rest of each line, by its first word. */
export type Facts = ReadonlyMap<string, string>;

/** A run of tcl/durable.sh over ssh, which has said that it is ready. Its pipes are paused. */
export interface FarShell {
  readonly ssh: ToolProcess;
  readonly facts: Facts;
  /** What the login has printed. */
  readonly greeting: string;
}

/** Runs `script` on the host. Resolves to undefined if that finds the session gone. */
export async function dial(
  { ssh: args, cwd, secret }: Pick<DurableFile, 'ssh' | 'cwd' | 'secret'>,
  script: readonly string[],
  { signal, terminal = true }: { signal?: AbortSignal | undefined; terminal?: boolean } = {},
): Promise<FarShell | undefined> {
  const setsPing = args.some((word) => /ServerAliveInterval/i.test(word));
  const ssh = await startProcess({
    commandLine: sshCommandLine(setsPing ? args : [...PING, ...args]),
    cwd: existsSync(cwd) ? cwd : undefined,
    env: process.env,
    stdin: 'pipe',
    pipes: 2,
    terminal,
    kind: 'ssh',
  });
  const [stdout, stderr] = ssh.pipes as [Readable, Readable];
  const facts = new Map<string, string>();
  const ready = deferred();
  let greeting = '';
  const onText = (data: Buffer): void => {
    greeting = (greeting + data).slice(-TAIL_LENGTH);
  };
  const onMarker = ({ text }: { text: string }): void => {
    const [name = ''] = text.split(' ', 1);
    facts.set(name, text.slice(name.length + 1));
    if (name === 'ready') ready.resolve();
  };
  const scanner = new MarkerScanner({ onText, onMarker }, secret);
  const scan = (data: Buffer): void => scanner.scan(data);
  stdout.on('data', scan).on('error', ignore);
  stderr.on('data', onText).on('error', ignore);
  ssh.stdin?.write(whole(script));

  const ended = ssh.exited.then(() => (facts.has('ready') ? undefined : drained(ssh.pipes)));
  await abortable(Promise.race([ready.promise, ended]), signal).catch(async (error: unknown) => {
    await disconnect(ssh);
    throw error;
  });
  stdout.pause().off('data', scan);
  stderr.pause().off('data', onText);
  if (facts.has('ready')) return { ssh, facts, greeting };
  await disconnect(ssh);
  if (facts.has('gone')) return undefined;
  const exit = await ssh.exited;
  const event =
    exit.reason === 'link' ? `${args.at(-1)} cannot be reached` : `the shell on ${args.at(-1)} failed`;
  throw new ToolExitError(`${event}: ${greeting.trim()}`, exit);
}

/** Ends the ssh, and not the tool. */
export async function disconnect(ssh: ToolProcess): Promise<void> {
  await ssh.end('gently');
  for (const pipe of [ssh.stdin, ...ssh.pipes]) pipe?.destroy();
}

/** The script that runs a session's own copy of tcl/durable.sh with these arguments. */
export function sessionScript({ folder, node, secret }: DurableFile, args: readonly string[]): string[] {
  return [
    `folder=${quote(folder)}`,
    // Once the folder has gone, another user could make one of the same name.
    '[ -O "$folder" ] && [ ! -h "$folder" ] && [ -f "$folder/durable.sh" ] &&',
    `exec /bin/sh "$folder/durable.sh" ${args.map(quote).join(' ')}`,
    // One name may lead to several login nodes, and the others know nothing of the session.
    `[ "$(uname -n)" = ${quote(node)} ] ||`,
    `{ printf 'the session is on %s, and this is %s\\n' ${quote(node)} "$(uname -n)" >&2; exit 255; }`,
    `printf '\\036%ss0 gone\\n' ${quote(secret)}; exit`,
  ];
}

/** Runs one action of tcl/durable.sh on a connection of its own. Resolves to undefined if the session has gone. */
export async function askHost(
  file: DurableFile,
  args: readonly string[],
  options?: Parameters<typeof dial>[2],
): Promise<Facts | undefined> {
  const shell = await dial(file, sessionScript(file, args), options);
  if (shell) await disconnect(shell.ssh);
  return shell?.facts;
}
