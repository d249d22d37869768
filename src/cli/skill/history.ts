import { appendFileSync, mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { homedir } from 'node:os';
import { dirname, join } from 'node:path';
import { hasCode, messageOf } from '../../helpers/errors.js';
import { log } from '../shared/program.js';

const MAX_ENTRIES = 1000;

/** The prompt's entries. The file has one on each line, oldest first, and its name has the format's version. */
export class History {
  #path: string | undefined =
    process.env.CHANSTACK_SKILL_HISTORY ??
    join(process.env.XDG_STATE_HOME || join(homedir(), '.local/state'), 'chanstack/skill-history-v1');
  /** Newest first. Readline works on this very array. */
  readonly #entries: string[] = [];
  #kept: string[] = [];

  constructor() {
    this.#withFile((path) => {
      const stored = readFileSync(path, 'utf8').split('\n').filter(Boolean);
      const newest = stored.slice(-MAX_ENTRIES);
      this.#kept = newest.toReversed();
      this.keepEntriesOnly();
      if (stored.length > 2 * MAX_ENTRIES) writeFileSync(path, `${newest.join('\n')}\n`);
    });
  }

  get readlineOptions(): { history: string[]; historySize: number } {
    return { history: this.#entries, historySize: MAX_ENTRIES + 1 };
  }

  /** Readline adds each line, but an entry of several lines should come back whole. */
  readonly keepEntriesOnly = (): void => {
    this.#entries.splice(0, this.#entries.length, ...this.#kept);
  };

  add(entry: string): void {
    if (entry === this.#kept[0]) return;
    this.#kept = [entry, ...this.#kept.slice(0, MAX_ENTRIES - 1)];
    this.keepEntriesOnly();
    // Appending lets several prompts share the file.
    this.#withFile((path) => {
      mkdirSync(dirname(path), { recursive: true, mode: 0o700 });
      appendFileSync(path, `${entry}\n`, { mode: 0o600 });
    });
  }

  /** The prompt is of use without its file, so trouble with that is told once. */
  #withFile(use: (path: string) => void): void {
    try {
      if (this.#path) use(this.#path);
    } catch (error) {
      if (hasCode(error, 'ENOENT') && this.#kept.length === 0) return;
      log(`the history is not saved: ${messageOf(error)}`);
      this.#path = undefined;
    }
  }
}
