import { existsSync } from 'node:fs';
import { resolve } from 'node:path';
import { setTimeout } from 'node:timers/promises';
import type { Command } from 'commander';
import { createChannel, openFile, openStdio } from '../../channel/index.js';
import { hasCode } from '../../helpers/errors.js';
import { ignore, within } from '../../helpers/waiting.js';
import { attachTool, startTool, type TclTool, type Tool, ToolExitError } from '../../protocols/kv/index.js';
import { TCL_SOURCES } from '../../protocols/kv/launch/tcl-sources.js';
import { PRESET_NAMES } from '../../protocols/kv/presets.js';
import { TclError } from '../../protocols/tcl/index.js';
import { printResult } from '../shared/display.js';
import { log, withExamples } from '../shared/program.js';
import { dieOfInterrupt, prompt, runLines } from '../tcl-prompt.js';
import { linesOfScript } from './script.js';

interface Flags {
  tool: string;
  file?: string;
  encoding?: string;
  ssh?: string[];
  session?: string;
}

const RETRY_MS = 20;
const INTERRUPT_MS = 2000;
const OUR_FRAME = /^(.*)\("uplevel" body line (\d+)\)\n {4}invoked from within\n"::uplevel /s;

export function register(program: Command): void {
  const command = program
    .command('tcl')
    .description("print a script's result in a Tcl tool, or give a prompt")
    .argument('[script]', 'Tcl code; without it, commands are read from stdin')
    .option('--tool <name>', 'tclsh, yosys, opensta, openroad, vivado, magic or netgen', 'tclsh')
    .option('--file <path>', 'run the script in this file, which is read on this host')
    .option('--encoding <label>', 'the encoding of the file or of stdin, if it is not UTF-8')
    .option(
      '--ssh <arguments>',
      "run the tool on another host; ssh's arguments, ending in the host",
      addWords,
    )
    .option('--session <file>', 'keep the tool running, and find it again through this file')
    .action(run);
  withExamples(
    command,
    "chanstack tcl 'expr {6 * 7}'",
    'chanstack tcl --tool yosys --ssh build-host --file synth.tcl',
    "chanstack tcl --tool opensta --session cpu.session 'report_checks'",
  );
}

/** Splits at spaces, except inside quotes. */
function addWords(text: string, earlier: string[] = []): string[] {
  const words = text.match(/(?:"[^"]*"|'[^']*'|\S)+/g) ?? [];
  return [...earlier, ...words.map((word) => word.replace(/"([^"]*)"|'([^']*)'/g, '$1$2'))];
}

async function run(argument: string | undefined, flags: Flags): Promise<void> {
  const { file, session } = flags;
  if (file !== undefined && argument !== undefined) throw new Error('give a script or --file, not both');
  const script = file === undefined ? argument : await readScript(file, flags.encoding);
  const tool = await (session === undefined ? start(flags) : findOrStart(session, flags));
  const prompts = script === undefined && process.stdin.isTTY;
  // The script would run on in the session, and keep every later client waiting.
  if (session !== undefined && !prompts) {
    process.once(
      'SIGINT',
      () => void within(INTERRUPT_MS, tool.interrupt().catch(ignore)).then(dieOfInterrupt),
    );
  }
  try {
    if (session === undefined) await tool.eval(TCL_SOURCES.exit);
    if (file !== undefined && !flags.ssh) await tool.call('info', 'script', resolve(file));
    if (script === undefined) await (prompts ? prompt(tool) : runPiped(tool, flags.encoding));
    else await (file === undefined ? runArgument(tool, script) : runFile(tool, script, file));
  } catch (error) {
    // `exit` is the usual way to leave.
    if (!(error instanceof ToolExitError && error.status !== null)) throw error;
    if (error.status !== 0) log(`chanstack: ${error.message}`);
    process.exitCode = error.status;
  } finally {
    await tool[Symbol.asyncDispose]();
  }
}

async function runArgument(tool: TclTool, script: string): Promise<void> {
  try {
    printResult(await tool.eval(script));
  } catch (error) {
    const isPath = error instanceof TclError && error.errorCode.at(-1) === script && existsSync(script);
    throw isPath ? new Error(`${error.message}. To run that file, give --file`) : error;
  }
}

/** The message alone would not say which of the file's commands failed, so this shows Tcl's trace. */
async function runFile(tool: TclTool, script: string, path: string): Promise<void> {
  try {
    // The bridge leaves its own frame out of a trace, and the line number with it.
    printResult(await tool.call('::uplevel', '#0', script));
  } catch (error) {
    if (!(error instanceof TclError)) throw error;
    const [, trace, line] = OUR_FRAME.exec(error.errorInfo) ?? [];
    if (!trace?.startsWith(error.message)) throw error;
    log(`chanstack: ${trace}(file "${path}" line ${line})`);
    process.exitCode = 1;
  }
}

async function readScript(path: string, label: string | undefined): Promise<string> {
  await using file = await openFile(path);
  let script = '';
  for await (const line of linesOfScript(file, path, label)) script += `${line}\n`;
  return script;
}

async function runPiped(tool: TclTool, label: string | undefined): Promise<void> {
  const stdio = openStdio();
  // Only its input is used, so that no layer has anything to write.
  const input = createChannel({ read: () => stdio.read() });
  try {
    await runLines(tool, linesOfScript(input, 'stdin', label));
  } finally {
    await stdio.close();
  }
}

async function start({ tool, ssh, session }: Flags): Promise<TclTool> {
  if (!PRESET_NAMES.includes(tool))
    throw new Error(`a tool is one of ${PRESET_NAMES.join(', ')}, not "${tool}"`);
  return startTool(tool as Tool, { ssh, session }).catch((error: NodeJS.ErrnoException) => {
    const isMissing = error.code === 'ENOENT' && error.message.startsWith('spawn');
    throw isMissing ? new Error(`${error.path} is not installed, or not on the PATH`) : error;
  });
}

/** Of several first uses at once, one starts the tool, and the others come round again and find it. */
async function findOrStart(session: string, flags: Flags): Promise<TclTool> {
  for (;;) {
    try {
      return await attachTool(session);
    } catch (error) {
      if (!hasCode(error, 'ENOENT') && !(error instanceof ToolExitError)) throw error;
    }
    try {
      const tool = await start(flags);
      // A misspelt name would otherwise leave a second tool running, and nobody would know.
      if (process.stderr.isTTY) log(`chanstack: started ${flags.tool} in the new session ${session}`);
      return tool;
    } catch (error) {
      if (!hasCode(error, 'EEXIST')) throw error;
    }
    await setTimeout(RETRY_MS);
  }
}
