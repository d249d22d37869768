import { createInterface } from 'node:readline';
import { messageOf } from '../../helpers/errors.js';
import { FifoList } from '../../helpers/fifo-list.js';
import { Condition } from '../../helpers/waiting.js';
import { shapeOf } from '../../protocols/skill/code/shape.js';
import { toSequence } from '../../protocols/skill/code/source.js';
import { escapeControls } from '../shared/display.js';
import { log } from '../shared/program.js';
import { History } from './history.js';

const FIRST_LINE = 'skill> ';
const NEXT_LINE = '  ...> ';

/** Calls `run` for each entry typed at the terminal, until Ctrl-D. Ctrl-C drops the entry, or aborts the signal. */
export async function prompt(run: (code: string, interrupted: AbortSignal) => Promise<void>): Promise<void> {
  const history = new History();
  const output = process.stdout.isTTY ? process.stdout : process.stderr;
  const terminal = createInterface({ input: process.stdin, output, ...history.readlineOptions });
  /** Lines can be pasted faster than SKILL answers. */
  let typed = new FifoList<string>();
  const changed = new Condition();
  let open = true;
  let entry = '';
  let running: AbortController | undefined;

  function showPrompt(): void {
    if (!open) return;
    terminal.setPrompt(entry === '' ? FIRST_LINE : NEXT_LINE);
    terminal.prompt(true);
  }

  function interrupt(): void {
    typed = new FifoList();
    entry = '';
    terminal.write(null, { ctrl: true, name: 'e' });
    terminal.write(null, { ctrl: true, name: 'u' });
    output.write('^C\n');
    if (running) running.abort(new Error('no longer waiting; SKILL may still be working on it'));
    else showPrompt();
  }

  async function take(line: string): Promise<void> {
    entry += `${line}\n`;
    const code = wholeEntry(entry);
    if (code === undefined) return;
    const source = entry;
    entry = '';
    if (code === '') return;
    history.add(code);
    running = new AbortController();
    terminal.setPrompt('');
    await run(source, running.signal).catch((error) => log(escapeControls(messageOf(error))));
    running = undefined;
  }

  terminal.on('SIGINT', interrupt).on('history', history.keepEntriesOnly);
  terminal.on('SIGCONT', () => terminal.prompt(true));
  terminal.on('line', (line) => {
    typed.push(line);
    changed.notify();
  });
  terminal.on('close', () => {
    open = false;
    changed.notify();
  });

  while (open || typed.first !== undefined) {
    const line = typed.shift();
    if (line !== undefined) await take(line);
    else {
      showPrompt();
      await changed.wait();
    }
  }
  output.write('\n');
  if (entry !== '') log('the last entry was not finished, and was not sent');
}

/** The entry on one line, or undefined if it goes on. */
function wholeEntry(source: string): string | undefined {
  if (/(?<!\\)(?:\\\\)*\\\n$/.test(source)) return undefined;
  let line: string;
  try {
    line = toSequence(source);
  } catch {
    // A string or a comment is still open.
    return undefined;
  }
  return line !== '' && shapeOf(line) === 'unfinished' ? undefined : line;
}
