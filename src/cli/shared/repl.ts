import { createInterface } from 'node:readline';
import type { MaybePromise } from '../../channel/index.js';
import { FifoList } from '../../helpers/fifo-list.js';
import { Condition } from '../../helpers/waiting.js';
import { dieOf } from './signals.js';

/** What differs between one language's prompt and another's. */
export interface ReplOptions {
  /** For the first line of an entry, and for the lines after it. */
  prompts: readonly [first: string, next: string];
  output: NodeJS.WriteStream;
  /** What the arrow keys recall, newest first. By default it is the lines of this session. */
  history?: { readonly entries: readonly string[] };
  isComplete(entry: string): MaybePromise<boolean>;
  /** Shows the result, or the error. If it rejects, the prompt ends. */
  run(entry: string): Promise<void>;
  /** Called for Ctrl-C while an entry runs. A second Ctrl-C ends this process. */
  interrupt(): void;
}

export const MAX_HISTORY = 1000;

/** Runs each entry typed at the terminal, until Ctrl-D. Resolves to the entry that was left unfinished, or ''. */
export async function repl(options: ReplOptions): Promise<string> {
  const { output, prompts, history } = options;
  const recalled: string[] = [];
  const terminal = createInterface({
    input: process.stdin,
    output,
    history: recalled,
    historySize: MAX_HISTORY + 1,
  });
  /** Lines can be pasted faster than they run. */
  let typed = new FifoList<string>();
  const changed = new Condition();
  let state: 'typing' | 'running' | 'interrupting' = 'typing';
  let open = true;
  let entry = '';

  /** Readline adds each line to this array, but an entry of several lines should come back whole. */
  function restoreHistory(): void {
    if (history) recalled.splice(0, recalled.length, ...history.entries);
  }

  function showPrompt(): void {
    if (!open) return;
    restoreHistory();
    terminal.setPrompt(prompts[entry === '' ? 0 : 1]);
    terminal.prompt(true);
  }

  function onInterrupt(): void {
    typed = new FifoList();
    // Clearing redraws the line, which would wipe what a running command has printed on it.
    if (open && terminal.line) for (const name of 'eu') terminal.write(null, { ctrl: true, name });
    output.write('^C\n');
    if (state === 'typing') {
      entry = '';
      showPrompt();
    } else if (state === 'running') {
      state = 'interrupting';
      options.interrupt();
    } else {
      terminal.close();
      dieOf('SIGINT');
    }
  }

  async function take(line: string): Promise<void> {
    state = 'running';
    terminal.setPrompt('');
    entry += `${line}\n`;
    if (await options.isComplete(entry)) {
      await options.run(entry);
      entry = '';
    }
    state = 'typing';
  }

  terminal.on('SIGINT', onInterrupt).on('history', restoreHistory);
  terminal.on('SIGCONT', () => terminal.prompt(true));
  terminal.on('line', (line) => {
    typed.push(line);
    changed.notify();
  });
  terminal.on('close', () => {
    open = false;
    changed.notify();
  });
  // Without a terminal for its output, readline leaves Ctrl-C a signal.
  process.on('SIGINT', onInterrupt);
  try {
    while (open || typed.first !== undefined) {
      const line = typed.shift();
      if (line !== undefined) await take(line);
      else {
        showPrompt();
        await changed.wait();
      }
    }
    return entry;
  } finally {
    process.off('SIGINT', onInterrupt);
    terminal.close();
  }
}
