import { resolve } from 'node:path';
import { createChannel, openFile, openStdio } from '../../channel/index.js';
import { ignore } from '../../helpers/waiting.js';
import type { TclTool } from '../../protocols/kv/index.js';
import { TclError, tcl } from '../../protocols/tcl/index.js';
import { linesOfScript } from './script.js';

/** The frame of `sourceCommand` in a trace. The bridge leaves its own frame out, and the line number with it. */
const OUR_FRAME = /^(.*)\("uplevel" body line (\d+)\)\n {4}invoked from within\n"::uplevel /s;

export async function readScript(path: string, label: string | undefined): Promise<string> {
  await using file = await openFile(path);
  let script = '';
  for await (const line of linesOfScript(file, path, label)) script += `${line}\n`;
  return script;
}

/** The command that runs a file's text as `source` would. */
export function sourceCommand(script: string): string {
  return tcl`::uplevel #0 ${script}`;
}

/** Sets what tclsh sets for a script. A session may be in another folder by now, so it gets the whole path. */
export async function introduceFile(
  tool: TclTool,
  path: string,
  args: string[],
  inSession: boolean,
): Promise<void> {
  const name = inSession ? resolve(path) : path;
  await tool.eval(tcl`set argv0 ${name}; set argv ${args}; set argc ${args.length}; info script ${name}`);
}

/** An error with the trace that tclsh would print, since the message alone does not say which command failed. */
export function traceOf(error: unknown, path: string): string | undefined {
  if (!(error instanceof TclError)) return undefined;
  const [, trace, line] = OUR_FRAME.exec(error.errorInfo) ?? [];
  return trace?.startsWith(error.message) ? `${trace}(file "${path}" line ${line})` : undefined;
}

/** Runs `work` while Tcl's `stdin` reads ours, in a tool that cannot inherit that. */
export async function withOurStdin(tool: TclTool, work: () => Promise<void>): Promise<void> {
  const stdio = openStdio();
  // Tcl makes the next new channel its stdin.
  await tool.eval('chan close stdin');
  try {
    await tool.exposeChannel(createChannel({ read: () => stdio.read() }));
    await tool.eval('chan configure stdin -translation auto -encoding [encoding system]');
    await work();
  } finally {
    tool.eval('catch {chan close stdin}; open /dev/null; list').catch(ignore);
    await stdio.close();
  }
}
