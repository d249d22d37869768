import { existsSync } from 'node:fs';
import type { Command } from 'commander';
import { createChannel, openStdio } from '../../channel/index.js';
import { abortable, ignore, within } from '../../helpers/waiting.js';
import { type TclTool, ToolExitError, type ToolOptions } from '../../protocols/kv/index.js';
import { TclError } from '../../protocols/tcl/index.js';
import { printResult } from '../shared/display.js';
import { millisecondsOf, withTimeout } from '../shared/flags.js';
import { log, withExamples } from '../shared/program.js';
import { dieOf } from '../shared/signals.js';
import { introduceFile, readScript, sourceCommand, traceOf, withOurStdin } from './file.js';
import { findTool, openTool } from './open.js';
import { type Evaluator, prompt, runLines } from './prompt.js';
import { linesOfScript } from './script.js';

interface Flags {
  tool?: string;
  file?: string;
  encoding?: string;
  ssh?: string[];
  session?: string;
  durable?: boolean;
  submit?: boolean;
  result?: string;
  strict?: boolean;
  timeout?: string;
  log?: string;
}

const INTERRUPT_TIMEOUT_MS = 2000;

export function register(program: Command): void {
  const command = program
    .command('tcl')
    .description("print a script's result in a Tcl tool, or give a prompt")
    .argument('[script]', 'Tcl code; without it, commands are read from stdin')
    .argument('[arguments...]', 'with --file, every word is an argument of that script')
    .option('--tool <name>', 'tclsh (the default), yosys, opensta, openroad, vivado, magic or netgen')
    .option('--file <path>', 'run the script in this file, which is read on this host')
    .option('--encoding <label>', 'the encoding of the file or of stdin, if it is not UTF-8')
    .option(
      '--ssh <arguments>',
      "run the tool on another host; ssh's arguments, ending in the host",
      addWords,
    )
    .option('--session <file>', 'keep the tool running, and find it again through this file')
    .option('--durable', 'with --session and --ssh: let the tool outlive the link')
    .option('--submit', "start the script as a job in the session, and print the job's id")
    .option('--result <id>', 'wait for that job, and print its output and its result')
    .option('--strict', 'fail if the tool prints an error, even if the script succeeds')
    .option('--timeout <seconds>', 'end the tool after this long; in a session, stop only this command')
    .option('--log <path>', "append all of the tool's output to this file")
    .action(run);
  withExamples(
    command,
    "chanstack tcl 'expr {6 * 7}'",
    'chanstack tcl --tool yosys --ssh build-host --file synth.tcl',
    "chanstack tcl --tool opensta --session cpu.session 'report_checks'",
    'chanstack tcl --session cpu.session --submit --file route.tcl',
  );
}

/** Splits at spaces, except inside quotes. */
function addWords(text: string, earlier: string[] = []): string[] {
  const words = text.match(/(?:"[^"]*"|'[^']*'|\S)+/g) ?? [];
  return [...earlier, ...words.map((word) => word.replace(/"([^"]*)"|'([^']*)'/g, '$1$2'))];
}

async function run(first: string | undefined, rest: string[], flags: Flags): Promise<void> {
  const words = first === undefined ? [] : [first, ...rest];
  checkFlags(words, flags);
  try {
    // Without a session, the deadline is the tool's own.
    await withTimeout(flags.session === undefined ? undefined : flags.timeout, (signal) =>
      flags.result === undefined ? runInTool(words, flags, signal) : printJob(flags.result, flags, signal),
    );
  } catch (error) {
    const trace = flags.file === undefined ? undefined : traceOf(error, flags.file);
    if (trace !== undefined) {
      log(`chanstack: ${trace}`);
      process.exitCode = 1;
    } else if (error instanceof ToolExitError && error.reason === 'exit' && error.status !== null) {
      // `exit` is the usual way to leave.
      if (error.status !== 0) log(`chanstack: ${error.message}`);
      process.exitCode = error.status;
    } else throw error;
  }
}

function checkFlags(words: string[], { file, session, ssh, durable, submit, result, strict }: Flags): void {
  const hasScript = file !== undefined || words.length > 0;
  if (file === undefined && words.length > 1)
    throw new Error('too many arguments: a script is one argument, so put it in quotes');
  if (durable && !(session && ssh)) throw new Error('--durable needs --session and --ssh');
  if ((submit || result !== undefined) && !session) throw new Error('--submit and --result need --session');
  if (submit && !hasScript) throw new Error('--submit needs a script or --file');
  if (submit && strict) throw new Error("give --strict with --result, which gets the job's output");
  if (result !== undefined && hasScript) throw new Error('give a script or --result, not both');
}

async function printJob(id: string, flags: Flags, signal: AbortSignal | undefined): Promise<void> {
  await using tool = await findTool(flags.session as string, { signal, logFile: flags.log });
  const { value, output } = await tool.result(id, { signal, strict: flags.strict }).catch((error) => {
    process.stdout.write(error.output ?? '');
    throw error;
  });
  process.stdout.write(output);
  printResult(value);
}

async function runInTool(words: string[], flags: Flags, signal: AbortSignal | undefined): Promise<void> {
  const { file, session, ssh, durable } = flags;
  const script = file === undefined ? words[0] : await readScript(file, flags.encoding);
  const inheritsStdin = script !== undefined && session === undefined && ssh === undefined;
  const options: ToolOptions = {
    ssh,
    session,
    durable,
    signal,
    logFile: flags.log,
    // Stdout is for the job's id alone.
    output: flags.submit ? 'ignore' : 'inherit',
    stdin: inheritsStdin && file !== undefined ? 'inherit' : undefined,
    timeoutMs: (session === undefined && millisecondsOf(flags.timeout)) || undefined,
  };
  const mayStart = !flags.submit || flags.tool !== undefined;
  await using tool = await (mayStart ? openTool(flags.tool, options) : findTool(session as string, options));
  const prompts = script === undefined && process.stdin.isTTY;
  // The script would run on in the session, and keep every later client waiting.
  let stopsScript = false;
  const interrupt = async (): Promise<void> => {
    if (stopsScript) await within(INTERRUPT_TIMEOUT_MS, tool.interrupt().catch(ignore));
  };
  if (session !== undefined && !prompts)
    process.once('SIGINT', () => void interrupt().then(() => dieOf('SIGINT')));

  async function work(): Promise<void> {
    // This also waits for a job, which Ctrl-C or a timeout must not stop in the script's place.
    await tool.eval('if {[info commands ::chanstack::ensure_exit] ne {}} ::chanstack::ensure_exit', {
      signal,
    });
    stopsScript = true;
    const evaluator = flags.strict ? strictly(tool) : tool;
    if (script === undefined) return prompts ? prompt(evaluator) : runPiped(evaluator, flags.encoding);
    if (file !== undefined) await introduceFile(tool, file, words, session !== undefined);
    const command = file === undefined ? script : sourceCommand(script);
    if (flags.submit) return void process.stdout.write(`${await tool.submit(command)}\n`);
    const runCommand = (): Promise<void> => runArgument(evaluator, command);
    // A program that the script starts would find its stdin closed, so this is done only where it is of use.
    const borrowsStdin = file !== undefined && !inheritsStdin && /\bstdin\b/.test(script);
    return borrowsStdin ? withOurStdin(tool, runCommand) : runCommand();
  }

  await abortable(work(), signal).catch(async (error: unknown) => {
    if (signal?.aborted) await interrupt();
    throw error;
  });
}

/** The same tool, except that its `eval` rejects if the tool prints an error. */
function strictly(tool: TclTool): Evaluator {
  return {
    eval: async (script) => (await tool.run(script, { strict: true })).value,
    call: (command, ...args) => tool.call(command, ...args),
    interrupt: () => tool.interrupt(),
  };
}

async function runArgument(tool: Evaluator, script: string): Promise<void> {
  try {
    printResult(await tool.eval(script));
  } catch (error) {
    const isPath = error instanceof TclError && error.errorCode.at(-1) === script && existsSync(script);
    throw isPath ? new Error(`${error.message}. To run that file, give --file`) : error;
  }
}

async function runPiped(tool: Evaluator, label: string | undefined): Promise<void> {
  const stdio = openStdio();
  // Only its input is used, so that no layer has anything to write.
  const input = createChannel({ read: () => stdio.read() });
  try {
    await runLines(tool, linesOfScript(input, 'stdin', label));
  } finally {
    await stdio.close();
  }
}
