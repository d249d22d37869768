import { spawn } from 'node:child_process';
import { rm, writeFile } from 'node:fs/promises';
import { hostname } from 'node:os';
import { join, resolve } from 'node:path';
import { PassThrough, Writable } from 'node:stream';
import { type Channel, ChannelError, channelOver, StreamDriver } from '../../../channel/index.js';
import { hangUp } from '../../../helpers/hang-up.js';
import { deferred, ignore } from '../../../helpers/waiting.js';
import { ToolExitError } from '../errors.js';
import { makePrivateFolder } from '../launch/folder.js';
import { Launch } from '../launch/launch.js';
import type { Exit, ToolProcess } from '../launch/process.js';
import { checkPaths, stdioProcess } from '../launch/spawn-tool.js';
import { attachRecord } from '../messages.js';
import type { ToolOptions } from '../options.js';
import { Demultiplexer } from '../output/demultiplexer.js';
import { newToken } from '../output/markers.js';
import type { Program } from '../presets.js';
import type { KvRecord } from '../record.js';
import type { Settings } from '../settings.js';
import { newSecret } from '../transports/secret.js';
import { stdioTransport } from '../transports/stdio.js';
import { type Frames, NOTICE, type Notice, type Plan, pushFrames, type Request } from './daemon-protocol.js';
import { reachDaemon, readSessionFile, type SessionFile } from './file.js';

// scripts/bundle.js fills in the text of daemon.ts, with all that it imports.
declare const EMBEDDED_DAEMON: string;

/** A connection to a daemon. */
interface Visit {
  readonly path: string;
  readonly session: SessionFile;
  readonly channel: Channel;
  readonly frames: Frames;
}

/** Starts a daemon, which starts the tool and has this process as its first client. */
export async function startSession(
  program: Program,
  options: ToolOptions,
  settings: Settings,
): Promise<Launch> {
  await checkPaths(options);
  const path = resolve(options.session as string);
  const folder = await makePrivateFolder(options.ssh ? undefined : options.folder);
  const [token, secret] = [newToken(), newSecret()];
  const { name, errors } = program;
  let channel: Channel | undefined;
  try {
    const plan: Plan = {
      file: path,
      secret,
      folder,
      token,
      name,
      errors: { source: errors.source, flags: errors.flags },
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
    const session = { host: hostname(), socket: join(folder, 'socket'), secret, pid: daemon.pid as number };
    return await awaitTurn({ path, session, channel, frames }, token, settings, false);
  } catch (error) {
    if (channel) await hangUp(channel);
    await rm(folder, { recursive: true, force: true });
    throw error;
  }
}

/** Waits until the session is free. The bridge says hello once it has got the `introduction`. */
export async function joinSession(
  path: string,
  settings: Settings,
  signal: AbortSignal | undefined,
): Promise<{ launch: Launch; introduction: KvRecord }> {
  const visit = await visitDaemon(path, await readSessionFile(path), { attach: true });
  const token = newToken();
  try {
    const launch = await awaitTurn(visit, token, settings, true, signal);
    return { launch, introduction: attachRecord(token, settings.maxSize) };
  } catch (error) {
    await hangUp(visit.channel);
    throw error;
  }
}

async function visitDaemon(path: string, session: SessionFile | undefined, request: Request): Promise<Visit> {
  const channel = await reachDaemon(path, session);
  if (!session || !channel) throw new ToolExitError(`the session ${path} is stale: its tool has gone`);
  const frames = await pushFrames(channel);
  await frames.write(session.secret);
  await frames.write(JSON.stringify(request));
  return { path, session, channel, frames };
}

async function awaitTurn(
  visit: Visit,
  token: string,
  settings: Settings,
  joinsLate: boolean,
  signal?: AbortSignal,
): Promise<Launch> {
  const frame = await visit.frames.receive({ signal }).catch(() => signal?.throwIfAborted());
  const notice = frame ? noticeOf(frame) : undefined;
  if (notice && 'refused' in notice) {
    const { message, code, path } = notice.refused;
    if (code === 'BAD_DATA' || code === 'UNSUPPORTED') throw new ChannelError(code, message);
    throw Object.assign(new Error(message), { code, path });
  }
  if (!notice || !('admitted' in notice)) throw await explainRejection(visit);
  const { name, errors, pid } = notice.admitted;
  const { process, leave } = daemonProcess(visit, pid);
  const demux = new Demultiplexer(process.pipes, token, settings, joinsLate);
  const transport = stdioTransport(process, demux, settings.maxSize);
  return new Launch({
    name,
    errors: new RegExp(errors.source, errors.flags),
    process,
    demux,
    transport,
    leave,
  });
}

/** A daemon hangs up without a word on a wrong secret, and on those who wait in line when its tool ends. */
async function explainRejection({ path, session }: Visit): Promise<Error> {
  const daemon = await reachDaemon(path, session).catch(ignore);
  if (!daemon) return new ToolExitError(`the session ${path} has ended`);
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
      end(how): void {
        visitDaemon(visit.path, visit.session, { end: how })
          .then(({ channel }) => channel.close())
          .catch(ignore);
      },
    },
    leave(): Promise<void> {
      left = true;
      return hangUp(visit.channel);
    },
  };
}
