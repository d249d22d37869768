import { abortable, within } from '../../helpers/waiting.js';
import { Connection } from './connection.js';
import type { Launch } from './launch/launch.js';
import { launchTool } from './launch/spawn-tool.js';
import { readHello } from './messages.js';
import type { ToolOptions } from './options.js';
import { programOf, type Tool } from './presets.js';
import type { KvRecord } from './record.js';
import { type Greeting, RunningTool } from './running-tool.js';
import { completeOptions, type Settings, settingsOf } from './settings.js';
import type { TclTool } from './tcl-tool.js';

/** The markers are printed before the hello. If they take this much longer, they have gone elsewhere. */
const MARKERS_TIMEOUT_MS = 2000;

/** Starts a Tcl tool with the bridge script, and resolves when that has said hello. */
export async function startTool(tool: Tool, given: ToolOptions = {}): Promise<TclTool> {
  const settings = settingsOf(given);
  const options = completeOptions(given);
  const program = programOf(tool, options.interactive ?? false);
  options.signal?.throwIfAborted();
  const start =
    options.session === undefined ? launchTool : (await import('./sessions/daemon-client.js')).startSession;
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
 * Finds the tool that was started with this `session` file, and waits until it is free.
 * Rejects with `ENOENT` if there is no such file, and with `CLOSED` if its tool has gone.
 */
export async function attachTool(session: string, options: ToolOptions = {}): Promise<TclTool> {
  const settings = settingsOf(options);
  options.signal?.throwIfAborted();
  const { joinSession } = await import('./sessions/daemon-client.js');
  const { launch, introduction } = await joinSession(session, settings, options.signal);
  try {
    return new RunningTool(launch, await awaitGreeting(launch, options, settings, introduction), settings);
  } catch (error) {
    await launch.parts.leave?.();
    throw error;
  }
}

async function awaitGreeting(
  launch: Launch,
  options: ToolOptions,
  { maxSize }: Settings,
  introduction?: KvRecord,
): Promise<Greeting> {
  const { process, transport, demux } = launch.parts;

  async function greet(): Promise<Greeting | undefined> {
    const channel = await transport.channel;
    await options.prepare?.(channel);
    const records = await channel.push(transport.framing);
    if (introduction) await records.write(introduction);
    const record = await records.receive();
    if (record === null) return undefined;
    const hello = readHello(record);
    if (hello.features.includes('marks')) await within(MARKERS_TIMEOUT_MS, demux.greeted);
    const connection = new Connection(channel, records, transport, maxSize);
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
