// The program that owns a session's tool. It outlives its clients, and lets them at the tool's stdio one by one.
// The build embeds it as text, and startDaemon runs that.
import { hostname } from 'node:os';
import { join } from 'node:path';
import { type Channel, createChannel, listen, openStdio } from '../../../channel/index.js';
import { messageOf } from '../../../helpers/errors.js';
import { deferred, hangUp, ignore } from '../../../helpers/waiting.js';
import { ToolFolder } from '../launch/folder.js';
import { drained, startProcess, type ToolProcess } from '../launch/process.js';
import { BRIDGE_IS_READY } from '../launch/shell.js';
import { CLIENT_GONE, interruptRecord } from '../messages.js';
import { formatRecord, type KvRecord, parseRecord } from '../record.js';
import { presents } from '../transports/secret.js';
import { Activity } from './activity.js';
import { claimSessionFile } from './claim.js';
import {
  type Frames,
  LATER_REQUESTS,
  NOTICE,
  type Notice,
  type Plan,
  pushFrames,
  type Request,
  type Status,
} from './daemon-protocol.js';
import { removeSessionFile } from './file.js';

const LAST_FRAMES_TIMEOUT_MS = 10_000;

interface Client {
  readonly channel: Channel;
  readonly frames: Frames;
}

function notify({ frames }: Client, notice: Notice): Promise<void> {
  return frames.write(Buffer.concat([Buffer.of(NOTICE), Buffer.from(JSON.stringify(notice))])).catch(ignore);
}

class Daemon {
  readonly #plan: Plan;
  readonly #tool: ToolProcess;
  readonly #activity: Activity;
  /** Resolves when the last client in the line has left. */
  #line: Promise<unknown>;
  #client: Client | undefined;

  constructor(plan: Plan, tool: ToolProcess, starter: Client) {
    this.#plan = plan;
    this.#tool = tool;
    this.#activity = new Activity(tool, plan);
    tool.stdin?.write(plan.process.input);
    const forwarding = this.#activity.demux.started.then(() => void tool.stdin?.write(BRIDGE_IS_READY));
    for (const [stream, pipe] of tool.pipes.entries()) {
      pipe.on('error', ignore).on('data', async (data: Buffer) => {
        pipe.pause();
        await this.#client?.frames.write(Buffer.concat([Buffer.of(stream), data])).catch(ignore);
        pipe.resume();
      });
    }
    this.#line = this.#serve(starter, forwarding);
  }

  async accept(channel: Channel): Promise<void> {
    const client = { channel, frames: await pushFrames(channel) };
    const request: Request = JSON.parse(String(await client.frames.receive()));
    if ('attach' in request) {
      this.#line = this.#line.then(() => this.#serve(client));
      return;
    }
    if ('end' in request) void this.#tool.end(request.end);
    else await client.frames.write(JSON.stringify(await this.#answer(request)));
    await channel.close();
  }

  #answer(request: Request): unknown {
    if ('jobOutput' in request) return this.#activity.jobOutput(request.jobOutput);
    if ('interrupt' in request) {
      this.#send(interruptRecord());
      return this.#activity.features.includes('interrupts');
    }
    const { script } = this.#activity;
    const state = script !== undefined ? 'busy' : this.#client ? 'attached' : 'idle';
    return { tool: this.#plan.tool as string, state, script } satisfies Status;
  }

  /** Tells the client how the tool ended. */
  async finish(): Promise<void> {
    await this.#activity.demux.finish();
    const client = this.#client;
    this.#client = undefined;
    if (!client) return;
    await notify(client, { exit: await this.#tool.exited });
    await hangUp(client.channel, LAST_FRAMES_TIMEOUT_MS);
  }

  /** Passes on whole records only, so that a client that dies leaves no half of one in the tool's input. */
  async #serve(client: Client, forwarding?: Promise<void>): Promise<void> {
    const { tool, name, errors } = this.#plan;
    const receipt = this.#activity.job?.receipt;
    void notify(client, { admitted: { tool, name, errors, pid: this.#tool.pid, receipt } });
    this.#client = client;
    const slices = createChannel({ read: () => client.frames.receive() });
    await (await pushFrames(slices)).forEach(this.#pass.bind(this)).catch(ignore);
    this.#client = undefined;
    await hangUp(client.channel);
    await forwarding;
    this.#send(CLIENT_GONE);
  }

  #send(record: KvRecord): void {
    this.#pass(Buffer.from(formatRecord(record, Infinity)));
  }

  #pass(record: Buffer): void {
    const length = Buffer.alloc(4);
    length.writeUInt32BE(record.length);
    this.#tool.stdin?.write(Buffer.concat([length, record]));
    this.#activity.onRequest(parseRecord(record));
  }
}

async function keep(starter: Client, plan: Plan): Promise<void> {
  const { file, secret, sshHost, logFile } = plan;
  const folder = new ToolFolder(plan.folder);
  const socket = join(folder.path, 'socket');
  const started = deferred<Daemon>();
  const cleanUp = (): Promise<unknown> =>
    Promise.allSettled([removeSessionFile(file, secret), folder.remove()]);
  try {
    const accept = async (channel: Channel): Promise<void> =>
      (await presents(secret, channel)) ? (await started.promise).accept(channel) : hangUp(channel);
    await listen({ path: socket }, accept, { onError: ignore });
    await claimSessionFile(file, {
      version: 1,
      host: hostname(),
      socket,
      secret,
      pid: process.pid,
      requests: LATER_REQUESTS,
      sshHost,
      logFile,
    });
    const tool = await startProcess(plan.process, folder);
    const daemon = new Daemon(plan, tool, starter);
    started.resolve(daemon);
    for (const signal of ['SIGTERM', 'SIGINT', 'SIGHUP']) process.on(signal, () => tool.end('gently'));
    await tool.exited;
    await drained(tool.pipes);
    await cleanUp();
    await daemon.finish();
  } catch (error) {
    await cleanUp();
    const { code, path } = error as NodeJS.ErrnoException;
    await notify(starter, { refused: { message: messageOf(error), code, path } });
    await hangUp(starter.channel, LAST_FRAMES_TIMEOUT_MS);
  }
}

async function main(): Promise<void> {
  process.title = 'chanstack-session';
  const channel = openStdio();
  const frames = await pushFrames(channel);
  await keep({ channel, frames }, JSON.parse(String(await frames.receive())));
}

void main().finally(() => process.exit());
