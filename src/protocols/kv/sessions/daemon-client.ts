import { spawn } from 'node:child_process';
import { rm, writeFile } from 'node:fs/promises';
import { hostname } from 'node:os';
import { join, resolve } from 'node:path';
import { PassThrough, Writable } from 'node:stream';
import { type Channel, ChannelError, channelOver, StreamDriver } from '../../../channel/index.js';
import { deferred, hangUp, ignore } from '../../../helpers/waiting.js';
import { ToolExitError } from '../errors.js';
import { makeSocketFolder } from '../launch/folder.js';
import { Launch } from '../launch/launch.js';
import type { Exit, ToolProcess } from '../launch/process.js';
import { checkPaths, stdioProcess } from '../launch/spawn-tool.js';
import type { ToolOptions } from '../options.js';
import { Demultiplexer } from '../output/demultiplexer.js';
import { newToken } from '../output/markers.js';
import { type Program, toolOfCommand } from '../presets.js';
import type { Settings } from '../settings.js';
import { newSecret } from '../transports/secret.js';
import { stdioTransport } from '../transports/stdio.js';
import {
  type Frames,
  LATER_REQUESTS,
  NOTICE,
  type Notice,
  type Plan,
  pushFrames,
  type Request,
} from './daemon-protocol.js';
import { connectTo, type DaemonFile, descriptionOf, staleError } from './file.js';

// scripts/bundle.js fills in the text of daemon.ts, with all that it imports.
declare const EMBEDDED_DAEMON: string;

/** One who wants to attach to a session. */
export interface Client {
  /** That of the markers which the bridge is to print for this client. */
  readonly token: string;
  readonly settings: Settings;
  readonly signal?: AbortSignal | undefined;
}

/** A connection to a daemon. */
interface Visit {
  readonly path: string;
  readonly session: DaemonFile;
  readonly channel: Channel;
  readonly frames: Frames;
}

/** Starts a daemon, which starts the tool and has this process as its first client. */
export async function startDaemon(
  program: Program,
  options: ToolOptions,
  settings: Settings,
): Promise<Launch> {
  await checkPaths(options);
  const path = resolve(options.session as string);
  const folder = await makeSocketFolder(options.ssh ? undefined : options.folder);
  const [token, secret] = [newToken(), newSecret()];
  let channel: Channel | undefined;
  try {
    const plan: Plan = {
      file: path,
      secret,
      folder,
      token,
      ...descriptionOf(program),
      sshHost: options.ssh?.at(-1),
      logFile: settings.logFile?.path,
      maxSize: settings.maxSize,
      // A later client may want the two streams apart.
      process: { ...stdioProcess(program, options, { token, folder, merged: false }), terminal: false },
    };
    const script = join(folder, 'daemon.mjs');
    await writeFile(script, EMBEDDED_DAEMON);
    // Options that were meant for this program, such as a loader or a debugger's port, could stop the daemon.
    const env = { ...process.env, NODE_OPTIONS: undefined };
    const daemon = spawn(process.execPath, [script], {
      cwd: '/',
      env,
      detached: true,
      stdio: ['pipe', 'pipe', 'ignore'],
    });
    daemon.on('error', ignore).unref();
    channel = channelOver(new StreamDriver({ read: daemon.stdout, write: daemon.stdin }), daemon);
    const frames = await pushFrames(channel);
    await frames.write(JSON.stringify(plan));
    const [socket, pid] = [join(folder, 'socket'), daemon.pid as number];
    const session: DaemonFile = {
      version: 1,
      host: hostname(),
      socket,
      secret,
      pid,
      requests: LATER_REQUESTS,
    };
    const client = { token, settings: { ...settings, logFile: undefined } };
    return await awaitTurn({ path, session, channel, frames }, client, false);
  } catch (error) {
    if (channel) await hangUp(channel);
    await rm(folder, { recursive: true, force: true });
    throw error;
  }
}

/** Waits until no other client has the session. */
export async function joinDaemon(path: string, session: DaemonFile, client: Client): Promise<Launch> {
  const visit = await visitDaemon(path, session, { attach: true });
  try {
    return await awaitTurn(visit, client, true);
  } catch (error) {
    await hangUp(visit.channel);
    throw error;
  }
}

/** Makes a request that needs no turn, on a connection of its own, and resolves to the answer if there is one. */
export async function askDaemon<T>(path: string, session: DaemonFile, request: Request): Promise<T> {
  const [name = ''] = Object.keys(request);
  if (name !== 'end' && !session.requests?.includes(name)) {
    throw new ChannelError(
      'UNSUPPORTED',
      `the session ${path} was started by chanstack 0.2.0, which has no ${name}`,
    );
  }
  const visit = await visitDaemon(path, session, request);
  const answer = await visit.frames.receive().catch(ignore);
  await hangUp(visit.channel);
  if (!answer && name !== 'end') throw await explainRejection(visit);
  return answer && JSON.parse(answer.toString());
}

async function visitDaemon(path: string, session: DaemonFile, request: Request): Promise<Visit> {
  const channel = await connectTo(path, session);
  if (!channel) throw staleError(path);
  const frames = await pushFrames(channel);
  await frames.write(session.secret);
  await frames.write(JSON.stringify(request));
  return { path, session, channel, frames };
}

async function awaitTurn(
  visit: Visit,
  { token, settings, signal }: Client,
  joinsLate: boolean,
): Promise<Launch> {
  const frame = await visit.frames.receive({ signal }).catch(() => signal?.throwIfAborted());
  const notice = frame ? noticeOf(frame) : undefined;
  if (notice && 'refused' in notice) {
    const { message, code, path } = notice.refused;
    if (code === 'BAD_DATA' || code === 'UNSUPPORTED') throw new ChannelError(code, message);
    throw Object.assign(new Error(message), { code, path });
  }
  if (!notice || !('admitted' in notice)) throw await explainRejection(visit);
  const { name, tool = toolOfCommand(name), errors, pid, receipt } = notice.admitted;
  const { process, leave } = daemonProcess(visit, pid);
  const demux = new Demultiplexer(process.pipes, { ...settings, token, joinsLate });
  const transport = stdioTransport(process, demux, settings.maxSize);
  return new Launch({
    tool,
    name,
    errors: new RegExp(errors.source, errors.flags),
    process,
    demux,
    transport,
    session: { isDurable: false, receipt, jobOutput: (id) => readJobOutput(visit, id), leave },
  });
}

async function readJobOutput({ path, session }: Visit, id: string): Promise<string> {
  const answer = await askDaemon<{ output: string } | { fault: string }>(path, session, { jobOutput: id });
  if ('fault' in answer) throw new ChannelError('TOO_LARGE', answer.fault);
  return answer.output;
}

/** A daemon hangs up without a word on a wrong secret, and on those who wait in line when its tool ends. */
async function explainRejection({ path, session }: Visit): Promise<Error> {
  const daemon = await connectTo(path, session).catch(ignore);
  if (!daemon) return new ToolExitError(`the session ${path} has ended`, { reason: 'exit' });
  await hangUp(daemon);
  return Object.assign(new Error(`the session does not accept the secret in ${path}`), { code: 'EACCES' });
}

function noticeOf(frame: Buffer): Notice {
  return JSON.parse(frame.toString('utf8', 1));
}

/** The tool's process as a client sees it through the daemon. */
function daemonProcess(visit: Visit, pid: number): { process: ToolProcess; leave(): Promise<void> } {
  const pipes = [new PassThrough(), new PassThrough()];
  const exited = deferred<Exit>();
  let left = false;
  // A daemon that vanishes has been killed, and takes its tool along.
  let exit: Exit = { status: null, signal: 'SIGKILL' };

  function onFrame(frame: Buffer): unknown {
    const pipe = pipes[frame[0] as number];
    if (pipe) return pipe.write(frame.subarray(1)) || new Promise((room) => pipe.once('drain', room));
    const notice = frame[0] === NOTICE && noticeOf(frame);
    if (notice && 'exit' in notice) exit = notice.exit;
    return undefined;
  }

  void visit.frames
    .forEach(onFrame)
    .catch(ignore)
    .then(async () => {
      for (const pipe of pipes) pipe.end();
      await hangUp(visit.channel);
      if (!left) exited.resolve(exit);
    });

  return {
    process: {
      pid,
      pipes,
      stdin: new Writable({
        write: (data, _encoding, done) => void visit.frames.write(data).then(() => done(), ignore),
      }),
      exited: exited.promise,
      // On a connection of its own, since this one may be in the middle of a record.
      end: (how) => askDaemon<void>(visit.path, visit.session, { end: how }).catch(ignore),
    },
    leave(): Promise<void> {
      left = true;
      return hangUp(visit.channel);
    },
  };
}
