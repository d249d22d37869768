// The client's side of a durable session. tcl/durable.sh is the far host's.
import { resolve } from 'node:path';
import { PassThrough, type Readable, Writable } from 'node:stream';
import { ChannelError } from '../../../channel/index.js';
import { MIB } from '../../../helpers/bytes.js';
import { deferred, within } from '../../../helpers/waiting.js';
import { Launch, type Session } from '../launch/launch.js';
import { drained, type Exit, type ToolProcess } from '../launch/process.js';
import { checkInstalled } from '../launch/programs.js';
import { bridgeScript } from '../launch/script.js';
import { prepareTool, quote, remoteSettings } from '../launch/shell.js';
import { TCL_SOURCES } from '../launch/tcl-sources.js';
import { CLIENT_GONE } from '../messages.js';
import type { ToolOptions } from '../options.js';
import { Demultiplexer } from '../output/demultiplexer.js';
import { LogFile } from '../output/log-file.js';
import { MarkerScanner, newToken } from '../output/markers.js';
import type { Program } from '../presets.js';
import { formatLine, type KvRecord, parseRecord } from '../record.js';
import type { Settings } from '../settings.js';
import { stdioTransport } from '../transports/stdio.js';
import { claimSessionFile, runningError, secretIfStale } from './claim.js';
import type { Client } from './daemon-client.js';
import { askHost, dial, disconnect, type FarShell, sessionScript } from './far-shell.js';
import { type DurableFile, descriptionOf, removeSessionFile, staleError } from './file.js';
import { lockSession, untilUnlocked } from './lock.js';
import { RecordingReader } from './recording.js';

/** How long the far shell gets to act on the last lines that it was sent. */
const GOODBYE_TIMEOUT_MS = 5000;

interface Visit {
  readonly path: string;
  readonly file: DurableFile;
  readonly shell: FarShell;
  unlock(): Promise<void>;
}

export async function startDurable(
  program: Program,
  options: ToolOptions,
  settings: Settings,
): Promise<Launch> {
  checkInstalled('ssh', {});
  const { signal, launcher = [], timeoutMs = 0 } = options;
  const path = resolve(options.session as string);
  const token = newToken();
  const host = { ssh: options.ssh as string[], cwd: process.cwd(), secret: newToken() };
  const reportToken = `namespace eval ::chanstack::durable {variable report_token ${host.secret}}\n`;
  const files = {
    'bridge.tcl': reportToken + bridgeScript(program, options, token),
    'durable.sh': TCL_SOURCES['durable.sh'],
    token: `${host.secret}\n`,
  };
  const script = [
    ...remoteSettings(options),
    ...prepareTool(program, options, files),
    'case $chanstack_folder in /*) ;; *) chanstack_folder=$PWD/$chanstack_folder ;; esac',
    `exec /bin/sh "$chanstack_folder/durable.sh" start ${Math.ceil(timeoutMs / 1000)} ${launcher.map(quote).join(' ')} "$@"`,
  ];
  const unlock = await lockSession(path, () => Promise.reject(runningError(path)));
  let shell: FarShell | undefined;
  try {
    // A second tool would take a licence, if only for a moment.
    if ((await secretIfStale(path)) === 'alive') throw runningError(path);
    shell = (await dial(host, script, { signal })) as FarShell;
    const [node = '', folder = ''] = [shell.facts.get('node'), shell.facts.get('folder')];
    const logFile = settings.logFile?.path;
    const file: DurableFile = { version: 2, ...descriptionOf(program), ...host, node, folder, logFile };
    await claimSessionFile(path, file);
    return launchOver(
      { path, file, shell, unlock },
      { token, settings: { ...settings, logFile: undefined } },
      '0 0',
    );
  } catch (error) {
    // The far shell ends a tool whose output nobody has asked for.
    if (shell) await disconnect(shell.ssh);
    await unlock();
    throw error;
  }
}

/** Waits until no other client on this machine has the session. One on another machine loses its link. */
export async function joinDurable(path: string, file: DurableFile, client: Client): Promise<Launch> {
  const { signal } = client;
  const unlock = await lockSession(path, () => untilUnlocked(path, signal));
  let shell: FarShell | undefined;
  try {
    shell = await dial(file, sessionScript(file, ['attach']), { signal });
    if (!shell) throw staleError(path);
    const position = (file.logFile && shell.facts.get('logged')) || (shell.facts.get('position') as string);
    return launchOver({ path: resolve(path), file, shell, unlock }, client, position);
  } catch (error) {
    if (shell) await disconnect(shell.ssh);
    await unlock();
    throw error;
  }
}

function launchOver(visit: Visit, { token, settings }: Client, position: string): Launch {
  const { file, shell } = visit;
  const joinsLate = shell.facts.has('position');
  const { process, leave } = durableProcess(visit, position, () => hasGreeted);
  const demux = new Demultiplexer(process.pipes, { ...settings, token, joinsLate });
  let hasGreeted = !joinsLate;
  void demux.started.then(() => (hasGreeted = true));
  const transport = stdioTransport(process, demux, settings.maxSize);
  const job = shell.facts.get('job');
  return new Launch({
    tool: file.tool ?? file.name,
    name: file.name,
    errors: new RegExp(file.errors.source, file.errors.flags),
    process,
    demux,
    transport: { ...transport, framing: { ...transport.framing, write: formatLine } },
    session: {
      isDurable: true,
      receipt: job ? parseLine(job) : undefined,
      jobOutput: (id, ask) => readJobOutput(id, ask, settings.maxSize),
      leave,
    },
  });
}

function parseLine(line: string): KvRecord {
  return parseRecord(Buffer.from(line.replaceAll(',', '\n')));
}

/** In slices, since a byte may take nearly three in an answer. */
async function readJobOutput(
  id: string,
  ask: Parameters<Session['jobOutput']>[1],
  maxSize: number,
): Promise<string> {
  const count = Math.min(MIB, Math.ceil(maxSize / 4));
  const parts: Buffer[] = [];
  let size = 0;
  const onText = (data: Buffer): void => {
    size += data.length;
    if (size > maxSize)
      throw new ChannelError('TOO_LARGE', `the job printed more than the maxSize of ${maxSize} bytes`);
    parts.push(data);
  };
  const scanner = new MarkerScanner({ onText });
  for (let offset = 0, isFull = true; isFull; offset += count) {
    const slice = (await ask('::chanstack::jobs::output', id, offset, count)).toBytes();
    scanner.scan(slice);
    isFull = slice.length === count;
  }
  scanner.finish();
  return Buffer.concat(parts).toString();
}

/** The tool's process as a client sees it through the far shell. */
function durableProcess(
  { path, file, shell: { ssh, facts, greeting }, unlock }: Visit,
  position: string,
  hasGreeted: () => boolean,
): { process: ToolProcess; leave(): Promise<void> } {
  const [stdout, stderr] = ssh.pipes as [Readable, Readable];
  const output = new PassThrough();
  const exited = deferred<Exit>();
  let state: 'attached' | 'tool ended' | 'left' = 'attached';
  const send = (line: string): void => void ssh.stdin?.write(`${line}\n`);
  const sayGoodbye = async (): Promise<void> => {
    ssh.stdin?.end();
    stdout.resume();
    if (!(await within(GOODBYE_TIMEOUT_MS, ssh.exited))) await ssh.end('gently');
  };

  const recording = new RecordingReader(file.secret, file.logFile ? new LogFile(file.logFile) : undefined, {
    send,
    onOutput: (data) => void (output.write(data) || stdout.pause()),
    onExit(report): void {
      state = 'tool ended';
      output.write(report);
      send('bye now');
      void sayGoodbye();
    },
    // An answer may have been in the gap, and its call would wait for ever.
    onGap: () => void (hasGreeted() && ssh.end('gently')),
  });
  output.on('drain', () => stdout.resume());
  stdout.on('data', (data: Buffer) => state === 'attached' && recording.read(data)).resume();
  recording.start(position);
  // The empty line ends a record that a lost link has cut short.
  if (facts.has('position')) send(`\n${formatLine(CLIENT_GONE)}`);
  else stderr.unshift(greeting);
  stderr.resume();

  const released = ssh.exited.then(async () => {
    await drained([stdout]);
    stdout.destroy();
    if (state === 'tool ended') await removeSessionFile(path, file.secret);
    await unlock();
    output.end();
    exited.resolve({ status: null, signal: null, reason: 'link' });
  });

  return {
    process: {
      pid: ssh.pid,
      pipes: [output, stderr],
      stdin: wholeLinesTo(ssh.stdin as Writable),
      exited: exited.promise,
      // On a connection of its own, since this one may be stuck behind a busy tool, or lost.
      async end(how): Promise<void> {
        try {
          if (state !== 'tool ended') await askHost(file, ['end', how === 'gently' ? 'TERM' : 'KILL']);
          await removeSessionFile(path, file.secret);
        } catch (error) {
          await ssh.end('gently');
          throw error;
        }
      },
    },
    async leave(): Promise<void> {
      if (state === 'attached') {
        recording.checkpoint();
        state = 'left';
      }
      await sayGoodbye();
      await released;
    },
  };
}

/** Passes on whole lines only, so that no line for the far shell lands inside a record. */
function wholeLinesTo(target: Writable): Writable {
  const held: Buffer[] = [];
  return new Writable({
    write(data: Buffer, _encoding, done): void {
      const end = data.lastIndexOf('\n') + 1;
      if (end > 0) target.write(Buffer.concat([...held.splice(0), data.subarray(0, end)]));
      if (end < data.length) held.push(data.subarray(end));
      done();
    },
  });
}
