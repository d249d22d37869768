import type { TclTool } from '../../protocols/kv/index.js';
import { TclError } from '../../protocols/tcl/index.js';
import { printResult } from '../shared/display.js';
import { log } from '../shared/program.js';
import { repl } from '../shared/repl.js';

/** What a prompt needs of a tool. */
export type Evaluator = Pick<TclTool, 'eval' | 'call' | 'interrupt'>;

async function isComplete(tool: Evaluator, script: string): Promise<boolean> {
  return (await tool.call('info', 'complete', script)).toBoolean();
}

/** Runs each command as it comes, until one fails. */
export async function runLines(tool: Evaluator, lines: AsyncIterable<string>): Promise<void> {
  let script = '';
  for await (const line of lines) {
    script += `${line}\n`;
    if (!(await isComplete(tool, script))) continue;
    printResult(await tool.eval(script));
    script = '';
  }
  if (script !== '') printResult(await tool.eval(script));
}

/** Runs each command typed at the terminal. A Tcl error is only shown. */
export async function prompt(tool: Evaluator): Promise<void> {
  const run = (script: string): Promise<void> => tool.eval(script).then(printResult, showError);
  const unfinished = await repl({
    prompts: ['% ', '> '],
    output: process.stdout,
    // Ctrl-C can interrupt this question too.
    isComplete: (script) => isComplete(tool, script).catch((error) => showError(error) ?? false),
    run: (script) => run(script).then(startLine),
    interrupt: () =>
      void tool.interrupt().catch((error) => log(`${error.message}. Press Ctrl-C again to leave.`)),
  });
  if (unfinished !== '') await run(unfinished);
}

function showError(error: unknown): undefined {
  if (!(error instanceof TclError)) throw error;
  log(error);
}

/** Readline wipes the line that it prompts on. A row of spaces wraps only if something stands in front of it. */
function startLine(): void {
  const { isTTY, columns } = process.stdout;
  if (isTTY && columns > 0 && process.env.TERM !== 'dumb') process.stdout.write(`${' '.repeat(columns)}\r`);
}
