import { existsSync } from 'node:fs';
import { setTimeout } from 'node:timers/promises';
import { hasCode } from '../../helpers/errors.js';
import {
  attachTool,
  startTool,
  type TclTool,
  type Tool,
  ToolExitError,
  type ToolOptions,
} from '../../protocols/kv/index.js';
import { PRESET_NAMES } from '../../protocols/kv/presets.js';
import { log } from '../shared/program.js';

const RETRY_MS = 20;

/** Starts the preset, or finds the session. Of several first uses at once, one starts the tool, and the others find it. */
export async function openTool(preset: string | undefined, options: ToolOptions): Promise<TclTool> {
  if (preset !== undefined && !PRESET_NAMES.includes(preset))
    throw new Error(`a tool is one of ${PRESET_NAMES.join(', ')}, not "${preset}"`);
  const { session } = options;
  if (session === undefined) return start(preset, options);
  for (;;) {
    let hadEnded: boolean;
    try {
      return await attach(session, preset, options);
    } catch (error) {
      // A host that cannot be reached may still have the tool.
      hadEnded = error instanceof ToolExitError && error.reason !== 'link';
      if (!hadEnded && !hasCode(error, 'ENOENT')) throw error;
    }
    try {
      const tool = await start(preset, options);
      if (hadEnded) log(`chanstack: the session ${session} had ended; started a new ${tool.name} in it`);
      // A misspelt name would otherwise leave a second tool running, and nobody would know.
      else if (process.stderr.isTTY) log(`chanstack: started ${tool.name} in the new session ${session}`);
      return tool;
    } catch (error) {
      if (!hasCode(error, 'EEXIST')) throw error;
    }
    await setTimeout(RETRY_MS);
  }
}

/** For jobs. A new tclsh would not have the job, nor the design that the job is meant for. */
export function findTool(session: string, options: ToolOptions): Promise<TclTool> {
  return attachTool(session, options).catch((error: unknown) => {
    const isMissing = hasCode(error, 'ENOENT') && !existsSync(session);
    throw isMissing
      ? new Error(`there is no session ${session}. To start one, give --tool and a script`)
      : error;
  });
}

async function attach(session: string, preset: string | undefined, options: ToolOptions): Promise<TclTool> {
  const tool = await attachTool(session, options);
  if (preset !== undefined && preset !== tool.name)
    log(`chanstack: the session ${session} runs ${tool.name}, so --tool ${preset} is ignored`);
  return tool;
}

function start(preset: string | undefined, options: ToolOptions): Promise<TclTool> {
  return startTool((preset ?? 'tclsh') as Tool, options).catch((error: NodeJS.ErrnoException) => {
    const isMissing = error.code === 'ENOENT' && error.message.startsWith('spawn');
    throw isMissing ? new Error(`${error.path} is not installed, or not on the PATH`) : error;
  });
}
