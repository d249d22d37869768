import { appendFileSync, mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { homedir } from 'node:os';
import { dirname, join } from 'node:path';
import { hasCode, messageOf } from '../../helpers/errors.js';
import { log } from '../shared/program.js';
import { MAX_HISTORY } from '../shared/repl.js';

/** The prompt's entries. The file has one on each line, oldest first, and its name has the format's version. */
export class History {
  #path: string | undefined =
    process.env.CHANSTACK_SKILL_HISTORY ??
    join(process.env.XDG_STATE_HOME || join(homedir(), '.local/state'), 'chanstack/skill-history-v1');
  /** Newest first. */
  entries: readonly string[] = [];

  constructor() {
    this.#withFile((path) => {
      const stored = readFileSync(path, 'utf8').split('\n').filter(Boolean);
      const newest = stored.slice(-MAX_HISTORY);
      // An editor may have added a byte-order mark, or CRLF.
      this.entries = newest.map((entry) => entry.replace(/^\ufeff|\r$/g, '')).reverse();
      if (stored.length > 2 * MAX_HISTORY) writeFileSync(path, `${newest.join('\n')}\n`);
    });
  }

  add(entry: string): void {
    if (entry === this.entries[0]) return;
    this.entries = [entry, ...this.entries.slice(0, MAX_HISTORY - 1)];
    // Appending lets several prompts share the file.
    this.#withFile((path) => {
      mkdirSync(dirname(path), { recursive: true, mode: 0o700 });
      appendFileSync(path, `${entry}\n`, { mode: 0o600 });
    });
  }

  /** The prompt works without its file, so a problem with that is only reported, once. */
  #withFile(use: (path: string) => void): void {
    try {
      if (this.#path) use(this.#path);
    } catch (error) {
      if (hasCode(error, 'ENOENT') && this.entries.length === 0) return;
      log(`the history is not saved: ${messageOf(error)}`);
      this.#path = undefined;
    }
  }
}
