import { createInterface } from 'node:readline';
import type { TclTool } from '../protocols/kv/index.js';
import { TclError } from '../protocols/tcl/index.js';
import { printResult } from './shared/display.js';
import { log } from './shared/program.js';

/** Gathers lines until they make a whole command. */
class Commands {
  readonly #tool: TclTool;
  partial = '';

  constructor(tool: TclTool) {
    this.#tool = tool;
  }

  async add(line: string): Promise<void> {
    this.partial += `${line}\n`;
    if ((await this.#tool.call('info', 'complete', this.partial)).toBoolean()) await this.finish();
  }

  async finish(): Promise<void> {
    const script = this.partial;
    this.partial = '';
    if (script !== '') printResult(await this.#tool.eval(script));
  }
}

/** Runs each command as it comes, until one fails. */
export async function runLines(tool: TclTool, lines: AsyncIterable<string>): Promise<void> {
  const commands = new Commands(tool);
  for await (const line of lines) await commands.add(line);
  await commands.finish();
}

/** Ends this process as Ctrl-C ends any other. A tool goes with it, unless it has a session. */
export function dieOfInterrupt(): void {
  process.removeAllListeners('SIGINT');
  process.kill(process.pid, 'SIGINT');
}

/** readline wipes the line that it prompts on. A row of spaces wraps only if something stands in front of it. */
function startLine(): void {
  const { isTTY, columns } = process.stdout;
  if (isTTY && columns > 0 && process.env.TERM !== 'dumb') process.stdout.write(`${' '.repeat(columns)}\r`);
}

/** An error is only shown. Ctrl-C stops the running command, and leaves if it is pressed again before that has stopped. */
export async function prompt(tool: TclTool): Promise<void> {
  const lines = createInterface({ input: process.stdin, output: process.stdout, prompt: '% ' });
  const commands = new Commands(tool);
  let state: 'typing' | 'running' | 'interrupting' = 'typing';
  let prompts = true;

  function ask(): void {
    state = 'typing';
    lines.setPrompt(commands.partial === '' ? '% ' : '> ');
    if (prompts) lines.prompt();
  }

  function showError(error: unknown): void {
    if (!(error instanceof TclError)) throw error;
    log(error);
  }

  function onInterrupt(): void {
    if (state === 'typing') {
      commands.partial = '';
      lines.write(null, { ctrl: true, name: 'e' });
      lines.write(null, { ctrl: true, name: 'u' });
      process.stdout.write('\n');
      ask();
    } else if (state === 'running') {
      state = 'interrupting';
      tool.interrupt().catch((error: Error) => log(`${error.message}. Press Ctrl-C again to leave.`));
    } else {
      lines.close();
      dieOfInterrupt();
    }
  }

  lines.on('SIGINT', onInterrupt).once('close', () => {
    prompts = false;
  });
  // Without a terminal for its output, readline leaves Ctrl-C a signal.
  process.on('SIGINT', onInterrupt);
  try {
    ask();
    for await (const line of lines) {
      state = 'running';
      await commands.add(line).catch(showError);
      if (prompts) startLine();
      ask();
    }
    await commands.finish().catch(showError);
  } finally {
    process.off('SIGINT', onInterrupt);
    lines.close();
  }
}
