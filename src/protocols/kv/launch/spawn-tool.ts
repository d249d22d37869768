import { access, readFile, writeFile } from 'node:fs/promises';
import { join, resolve } from 'node:path';
import { isatty } from 'node:tty';
import type { ToolOptions } from '../options.js';
import { Demultiplexer } from '../output/demultiplexer.js';
import { separatesStreams } from '../output/destination.js';
import { newToken } from '../output/markers.js';
import type { Program } from '../presets.js';
import type { Settings } from '../settings.js';
import { openFifoTransport } from '../transports/fifo.js';
import { openSocketTransport } from '../transports/socket.js';
import { stdioTransport } from '../transports/stdio.js';
import type { FolderTransport } from '../transports/transport.js';
import { makePrivateFolder, ToolFolder } from './folder.js';
import { Launch } from './launch.js';
import { type ProcessOptions, startProcess } from './process.js';
import { checkInstalled, isInstalled } from './programs.js';
import { bridgeScript, folderSetting } from './script.js';
import { BRIDGE_IS_READY, shellStart } from './shell.js';

/** C prints each line at once to a terminal, and must go on doing so with our pipe in between. */
const BY_LINES = ['stdbuf', '-oL'];

/** Starts a tool that belongs to this process. */
export async function launchTool(
  program: Program,
  options: ToolOptions,
  settings: Settings,
): Promise<Launch> {
  await checkPaths(options);
  const folder = new ToolFolder(await makePrivateFolder(options.ssh ? undefined : options.folder));
  try {
    const start = options.transport === 'stdio' ? overStdio : throughFolder;
    return await start(program, options, settings, folder);
  } catch (error) {
    await folder.remove();
    throw error;
  }
}

/** Node would blame a missing folder on the program, and OpenSTA passes over a missing script in silence. */
export async function checkPaths({ ssh, cwd, script }: ToolOptions): Promise<void> {
  for (const path of ssh ? [] : [cwd, script]) if (path !== undefined) await access(path);
}

/** The process that leads to a tool over stdio, and the text that starts the tool. `folder` is the private one. */
export function stdioProcess(
  program: Program,
  options: ToolOptions,
  { token, folder, merged }: { token: string; folder: string; merged: boolean },
): ProcessOptions & { input: string } {
  const { ssh, launcher = [] } = options;
  const isLocal = !ssh && launcher.length === 0;
  if (isLocal) checkInstalled(program.name, options);
  if (ssh) checkInstalled('ssh', {});
  const parent = isLocal ? folder : options.folder;
  return {
    ...shellStart(
      program,
      bridgeScript(program, options, token),
      { ...options, folder: parent },
      { token, merged },
    ),
    cwd: resolve((!ssh && options.cwd) || ''),
    env: (!ssh && options.env) || process.env,
    stdin: 'pipe',
    pipes: 2,
    terminal: ssh !== undefined,
    kind: ssh ? 'ssh' : isLocal ? 'tool' : 'launcher',
    timeoutMs: options.timeoutMs,
  };
}

async function overStdio(
  program: Program,
  options: ToolOptions,
  settings: Settings,
  folder: ToolFolder,
): Promise<Launch> {
  const token = newToken();
  const merged = !separatesStreams(settings.output);
  const start = stdioProcess(program, options, { token, folder: folder.path, merged });
  const process = await startProcess(start, folder);
  const demux = new Demultiplexer(process.pipes, { ...settings, token });
  const transport = stdioTransport(process, demux, settings.maxSize);
  process.stdin?.write(start.input);
  void demux.started.then(() => process.stdin?.write(BRIDGE_IS_READY));
  return new Launch({ ...program, process, demux, transport, folder });
}

async function throughFolder(
  program: Program,
  options: ToolOptions,
  settings: Settings,
  folder: ToolFolder,
): Promise<Launch> {
  const { cwd, interactive = false, launcher = [] } = options;
  const token = newToken();
  // Another script prints no markers, so nothing is gained by reading its output.
  const printsDirectly =
    settings.output === 'inherit' && !settings.logFile && (interactive || options.script !== undefined);
  const transport = await (options.transport === 'fifo' ? openFifoTransport : openSocketTransport)(
    folder,
    options,
  );
  try {
    const script = await writeScript(program, folder, transport, options, printsDirectly ? undefined : token);
    const toTerminal = !printsDirectly && settings.output === 'inherit' && isatty(1);
    const prefix = toTerminal && program.unbuffer.length === 0 ? BY_LINES : program.unbuffer;
    const [unbuffer] = prefix;
    // Nothing is known of the PATH behind a launcher.
    const unbuffers =
      unbuffer &&
      launcher.length === 0 &&
      [unbuffer, program.name].every((name) => isInstalled(name, options));
    const child = await startProcess(
      {
        commandLine: [...(unbuffers ? prefix : launcher), ...program.commandLine(withSlashes(script))],
        cwd,
        env: { ...(options.env ?? process.env), ...transport.env },
        stdin: interactive ? 'inherit' : (options.stdin ?? 'ignore'),
        pipes: printsDirectly ? 0 : separatesStreams(settings.output) ? 2 : 1,
        terminal: interactive,
        kind: launcher.length > 0 ? 'launcher' : 'tool',
        timeoutMs: options.timeoutMs,
      },
      folder,
    );
    const demux = new Demultiplexer(child.pipes, { ...settings, token });
    return new Launch({ ...program, process: child, demux, transport, folder });
  } catch (error) {
    await transport.close();
    throw error;
  }
}

/** A tool may paste the path into Tcl code, where a backslash escapes. Windows takes slashes too. */
function withSlashes(path: string): string {
  return process.platform === 'win32' ? path.replaceAll('\\', '/') : path;
}

async function writeScript(
  program: Program,
  folder: ToolFolder,
  { header }: FolderTransport,
  options: ToolOptions,
  token: string | undefined,
): Promise<string> {
  const { script } = options;
  if (script !== undefined && header === '') return resolve(script);
  const body =
    script === undefined
      ? folderSetting(folder.path) + bridgeScript(program, options, token)
      : await readFile(script);
  const path = join(folder.path, 'bridge.tcl');
  await writeFile(path, [header, body], { mode: 0o600 });
  return path;
}
