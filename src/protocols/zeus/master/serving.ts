/** The master's side of one client's connection. */
import { writeFile } from 'node:fs';
import { setTimeout as delay } from 'node:timers/promises';
import { ChannelError } from '../../../channel/index.js';
import { messageOf } from '../../../helpers/errors.js';
import { abortable, withTimeout } from '../../../helpers/waiting.js';
import { forms, type Link } from '../link.js';
import type { Answers, MasterStatus } from '../status.js';
import { closeAll } from '../system/descriptors.js';
import { processInfo, signalProcess } from '../system/processes.js';
import type { Pool } from './pool.js';
import type { Request, Spare } from './spare.js';

const REQUEST_TIMEOUT_MS = 10_000;
/** Zeus's client exits on the status without waiting for the text before it. */
const REFUSAL_PAUSE_MS = 50;

/** Steps 1 and 2, or what our own client asks in their place. The descriptors are added to `owned`. */
export function readRequest(client: Link, owned: number[]): Promise<Request | keyof Answers> {
  const expired = (): Error =>
    new ChannelError('TRUNCATED', `a client sent no whole request in ${REQUEST_TIMEOUT_MS} ms`);
  return withTimeout(REQUEST_TIMEOUT_MS, expired, async (signal) => {
    const [asked, ...fields] = await client.expect(forms.opening, { signal });
    if (asked) await client.send('A:OK');
    if (asked && asked !== 'here') return asked as keyof Answers;
    const [count, pid, name = ''] = asked ? await client.expect(forms.request, { signal }) : fields;
    const descriptors = await client.expectDescriptors(owned, { signal });
    const place = asked ? 'caller' : 'master';
    return { name, clientPid: Number(pid), argumentCount: Number(count), descriptors, place };
  });
}

/** Zeus's way to say that there will be no command: pid 0, the reason on stdout, status 1. */
async function refuse(client: Link, request: Request, reason: unknown): Promise<void> {
  await client.send('0');
  // A client whose stdout takes nothing still gets its status.
  await new Promise((done) => writeFile(request.descriptors[1] as number, `${messageOf(reason)}\n`, done));
  await delay(REFUSAL_PAUSE_MS);
  await client.send('1');
}

/** Steps 3 to 8. The request's descriptors, in `owned`, are closed as soon as the command has them. */
export async function runRequest(
  client: Link,
  request: Request,
  owned: number[],
  { pool, running }: { pool: Pool; running: RunningCommands },
): Promise<void> {
  const clientGone = new AbortController();
  const { signal } = clientGone;
  void client.ended().then(() => clientGone.abort(new ChannelError('CLOSED', 'the client has gone')));

  let spare: Spare | undefined;
  let pid = 0;
  try {
    try {
      spare = await pool.take(request.name, signal);
      pid = await abortable(spare.start(request), signal);
    } catch (error) {
      signal.throwIfAborted();
      return await refuse(client, request, spare ? `the command did not start: ${messageOf(error)}` : error);
    }
    closeAll(owned);
    running.add(pid, request);
    await client.send(String(pid));
    pool.fill();
    // The process's own end also covers signals and `process.exit`, and comes after all its output.
    await client.send(String(await abortable(spare.exited, signal)));
  } finally {
    running.delete(pid);
    if (spare) await pool.release(spare);
  }
}

/** The commands that have started and not ended. */
export class RunningCommands {
  readonly #requests = new Map<number, Request>();

  add(pid: number, request: Request): void {
    if (this.#requests.size === 0) process.on('SIGCHLD', this.#reportStops);
    this.#requests.set(pid, request);
    this.#reportStops();
  }

  delete(pid: number): void {
    this.#requests.delete(pid);
    if (this.#requests.size === 0) process.off('SIGCHLD', this.#reportStops);
  }

  list(): MasterStatus['running'] {
    return [...this.#requests].map(([pid, { name, clientPid }]) => {
      return { pid, name, clientPid, state: processInfo(pid).state === 'stopped' ? 'stopped' : 'running' };
    });
  }

  /** Only a parent learns that a process has stopped. Zeus's wire has no message for that, so the client gets a signal. */
  readonly #reportStops = (): void => {
    for (const { state, clientPid } of this.list()) {
      if (state === 'stopped' && clientPid > 1) signalProcess(clientPid, 'SIGCHLD');
    }
  };
}
