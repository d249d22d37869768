// What can be done to a session without waiting for a turn.
import { readdir, stat } from 'node:fs/promises';
import { join } from 'node:path';
import { setTimeout } from 'node:timers/promises';
import { ChannelError } from '../../../channel/index.js';
import { hasCode, messageOf } from '../../../helpers/errors.js';
import { abortable } from '../../../helpers/waiting.js';
import { ToolExitError } from '../errors.js';
import { interruptRecord } from '../messages.js';
import { attachTool } from '../start.js';
import { secretIfStale } from './claim.js';
import { askDaemon } from './daemon-client.js';
import type { Status } from './daemon-protocol.js';
import { askHost } from './far-shell.js';
import {
  type DaemonFile,
  type DurableFile,
  readSessionFile,
  removeSessionFile,
  type SessionFile,
  staleError,
} from './file.js';
import { lockPathOf } from './lock.js';

/** What `listSessions` tells of one session. */
export interface SessionInfo {
  file: string;
  /** Nothing is known of one that is `unreachable`. The tool of one that is `stale` has gone. */
  state: 'idle' | 'attached' | 'busy' | 'unreachable' | 'stale';
  /** The preset, or else the command. */
  tool?: string | undefined;
  /** The host as ssh knows it, or else the machine on which the session was started. */
  host?: string | undefined;
  /** The first 1,000 characters of what a busy one is running. */
  script?: string | undefined;
  /** Why it is unreachable. */
  problem?: string | undefined;
}

const STATUS_TIMEOUT_MS = 10_000;
const OLD_DAEMON_TIMEOUT_MS = 1000;
const POLL_MS = 20;
/** sshd turns connections away once ten are logging in. */
const MAX_AT_ONCE = 8;
/** What a start leaves beside a session's file for a moment. */
const DRAFT = /\.[0-9a-f]+\.new$|\.next$/;

/**
 * The sessions whose files are in this folder, by name. It waits for no turn, and disturbs no client.
 *
 * @example
 * ```ts
 * for (const { file, state } of await listSessions('.')) console.log(file, state);
 * ```
 */
export async function listSessions(folder: string): Promise<SessionInfo[]> {
  const paths = (await readdir(folder))
    .filter((name) => !DRAFT.test(name))
    .sort()
    .map((name) => join(folder, name));
  const found: (SessionInfo | undefined)[] = [];
  const queue = paths.entries();
  const work = async (): Promise<void> => {
    for (const [index, path] of queue) found[index] = await describeSession(path);
  };
  await Promise.all(Array.from({ length: MAX_AT_ONCE }, work));
  return found.filter((info) => info !== undefined);
}

/** Undefined if the file is no session's. */
export async function describeSession(path: string): Promise<SessionInfo | undefined> {
  let file: SessionFile | undefined;
  try {
    // Opening a FIFO would wait for a writer.
    file = (await stat(path)).isFile() ? await readSessionFile(path) : undefined;
  } catch (error) {
    return hasCode(error, 'UNSUPPORTED')
      ? { file: path, state: 'unreachable', problem: messageOf(error) }
      : undefined;
  }
  if (!file || (file.version === 1 && file.isLock)) return undefined;
  const known =
    file.version === 1
      ? { file: path, host: file.sshHost ?? file.host }
      : { file: path, tool: file.tool, host: file.ssh.at(-1) };
  try {
    return {
      ...known,
      ...(await (file.version === 1 ? daemonStatus(path, file) : durableStatus(path, file))),
    };
  } catch (error) {
    if (error instanceof ToolExitError && error.reason === 'exit' && error.status === null)
      return { ...known, state: 'stale' };
    return { ...known, state: 'unreachable', problem: messageOf(error) };
  }
}

async function daemonStatus(
  path: string,
  file: DaemonFile,
): Promise<Partial<Status> & Pick<Status, 'state'>> {
  if (file.requests)
    return abortable(askDaemon<Status>(path, file, { status: true }), AbortSignal.timeout(STATUS_TIMEOUT_MS));
  // A daemon of 0.2.0 can only be tried. If the turn comes and the hello does not, the tool is busy.
  const signal = AbortSignal.timeout(OLD_DAEMON_TIMEOUT_MS);
  let state: Status['state'] = 'attached';
  const prepare = (): void => {
    state = 'busy';
  };
  try {
    await using tool = await attachTool(path, { signal, prepare, output: 'ignore' });
    return { state: 'idle', tool: tool.name };
  } catch (error) {
    if (!signal.aborted) throw error;
    return { state };
  }
}

async function durableStatus(path: string, file: DurableFile): Promise<Omit<Status, 'tool'>> {
  // Several at once cannot share the terminal for their prompts.
  const facts = await askHost(file, ['status'], {
    signal: AbortSignal.timeout(STATUS_TIMEOUT_MS),
    terminal: false,
  });
  if (!facts) throw staleError(path);
  const script = Buffer.from(facts.get('status') ?? '', 'base64').toString();
  if (script !== '') return { state: 'busy', script };
  return { state: (await secretIfStale(lockPathOf(path))) === 'alive' ? 'attached' : 'idle' };
}

async function sessionAt(path: string): Promise<SessionFile> {
  const file = await readSessionFile(path);
  if (!file) throw staleError(path);
  return file;
}

/** Stops the script that the session is running, whoever sent it. */
export async function interruptSession(path: string): Promise<void> {
  const file = await sessionAt(path);
  if (file.version === 1) {
    if (await askDaemon<boolean>(path, file, { interrupt: true })) return;
  } else {
    const facts = await askHost(file, ['interrupt', btoa(interruptRecord().interrupt_up_to as string)]);
    if (!facts) throw staleError(path);
    if (!facts.has('unsupported')) return;
  }
  throw new ChannelError('UNSUPPORTED', "an interrupt needs Tcl's Thread package in the tool");
}

/** Ends the session's tool at once, and removes its file. */
export async function killSession(path: string): Promise<void> {
  const file = await sessionAt(path);
  if (file.version === 2) await askHost(file, ['end', 'KILL']);
  else if ((await secretIfStale(path)) === 'alive') {
    await askDaemon(path, file, { end: 'at once' });
    // The daemon removes the file when the tool has gone.
    const signal = AbortSignal.timeout(STATUS_TIMEOUT_MS);
    while ((await secretIfStale(path)) === 'alive') await setTimeout(POLL_MS, undefined, { signal });
  }
  await pruneSession(path, file.secret);
}

/** Removes a stale session's file, unless a new session has taken its place, and the lock that a dead client has left. */
export async function pruneSession(path: string, secret?: string): Promise<void> {
  await removeSessionFile(path, secret ?? (await secretIfStale(path)));
  await removeSessionFile(lockPathOf(path), await secretIfStale(lockPathOf(path)));
}
