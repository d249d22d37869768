import { abortable, within } from '../../helpers/waiting.js';
import { Connection } from './connection.js';
import type { Launch } from './launch/launch.js';
import { launchTool } from './launch/spawn-tool.js';
import { attachRecord, readHello } from './messages.js';
import type { ToolOptions } from './options.js';
import { newToken } from './output/markers.js';
import { programOf, type Tool } from './presets.js';
import type { KvRecord } from './record.js';
import { type Greeting, RunningTool } from './running-tool.js';
import { joinDaemon, startDaemon } from './sessions/daemon-client.js';
import { joinDurable, startDurable } from './sessions/durable.js';
import { readSessionFile, staleError } from './sessions/file.js';
import { completeOptions, type Settings, settingsOf } from './settings.js';
import type { TclTool } from './tcl-tool.js';

/** The markers are printed before the hello. If they take this much longer, they have gone elsewhere. */
const MARKERS_TIMEOUT_MS = 2000;

/**
 * Starts a Tcl tool with the bridge script, and resolves when that has said hello.
 *
 * @example
 * ```ts
 * await using yosys = await startTool('yosys', { output: 'ignore' });
 * await yosys.call('yosys', 'read_verilog', 'my design.v');
 * console.log(await yosys.capture('yosys stat'));
 * ```
 */
export async function startTool(tool: Tool, given: ToolOptions = {}): Promise<TclTool> {
  const settings = settingsOf(given);
  const options = completeOptions(given);
  const program = programOf(tool, options);
  options.signal?.throwIfAborted();
  const start = options.durable ? startDurable : options.session ? startDaemon : launchTool;
  const launch = await start(program, options, settings);
  // tclsh alone has no prompt to go on to after a script.
  const handOver = tool === 'tclsh' ? 'prompt' : 'carry on';
  try {
    const greeting = await awaitGreeting(launch, options, settings);
    return new RunningTool(launch, greeting, settings, options.interactive ? handOver : undefined);
  } catch (error) {
    await launch.stop(0);
    throw explainTimeout(error, launch);
  }
}

/**
 * Finds the tool that was started with this session file, and waits until no other client has it.
 * Rejects with `ENOENT` if there is no such file, and with `CLOSED` if its tool has gone.
 *
 * @example
 * ```ts
 * await using sta = await attachTool('cpu.session');
 * console.log(await sta.capture('report_checks'));
 * ```
 */
export async function attachTool(path: string, options: ToolOptions = {}): Promise<TclTool> {
  const given = settingsOf(options);
  const { signal } = options;
  signal?.throwIfAborted();
  const file = await readSessionFile(path);
  if (!file) throw staleError(path);
  // The session's own log gets everything already.
  const settings = given.logFile?.path === file.logFile ? { ...given, logFile: undefined } : given;
  const client = { token: newToken(), settings, signal };
  const launch = await (file.version === 2
    ? joinDurable(path, file, client)
    : joinDaemon(path, file, client));
  try {
    const introduction = attachRecord(client.token, settings.maxSize);
    return new RunningTool(launch, await awaitGreeting(launch, options, settings, introduction), settings);
  } catch (error) {
    await launch.parts.session?.leave();
    throw error;
  }
}

async function awaitGreeting(
  launch: Launch,
  options: ToolOptions,
  { maxSize }: Settings,
  introduction?: KvRecord,
): Promise<Greeting> {
  const { process, transport, demux, session } = launch.parts;

  async function greet(): Promise<Greeting | undefined> {
    const channel = await transport.channel;
    await options.prepare?.(channel);
    const records = await channel.push(transport.framing);
    if (introduction) await records.write(introduction);
    const record = session?.receipt ?? (await records.receive());
    if (record === null) return undefined;
    const hello = readHello(record);
    if (session?.receipt) demux.expectMarkers(session.isDurable ? 0 : 1);
    else if (hello.features.includes('marks')) await within(MARKERS_TIMEOUT_MS, demux.greeted);
    const connection = new Connection(records, transport, maxSize);
    return { connection, hello, begun: Number(record.started ?? 0) };
  }

  const lost = Promise.race([process.exited, transport.lost ?? process.exited]).then(() => undefined);
  const greeting = await abortable(Promise.race([greet(), lost]), options.signal);
  if (!greeting) throw await launch.explainLoss();
  launch.stage = 'running';
  return greeting;
}

/** The error must stay the signal's own reason, so its message is added to in place. */
function explainTimeout(error: unknown, launch: Launch): unknown {
  const timeout = error as Error | undefined;
  if (timeout?.name !== 'TimeoutError') return error;
  const message = `${timeout.message}: ${launch.describe(`${launch.parts.name} was stopped`)}`;
  const stack = timeout.stack?.replace(timeout.message, () => message);
  for (const [key, value] of Object.entries({ message, stack })) {
    Reflect.defineProperty(timeout, key, { value, configurable: true, writable: true });
  }
  return timeout;
}
