import { appendFileSync, statSync } from 'node:fs';
import { resolve } from 'node:path';
import { messageOf } from '../../../helpers/errors.js';

/** The file of the option `logFile`. Each write is synchronous, so a process that is killed has lost none. */
export class LogFile {
  readonly path: string;
  #hasWarned = false;

  /** Throws if the file cannot be written to, so that a tool does not start without its log. */
  constructor(path: string) {
    appendFileSync(path, '');
    this.path = resolve(path);
  }

  get size(): number {
    return statSync(this.path, { throwIfNoEntry: false })?.size ?? 0;
  }

  /** A full disk must not cost the user the tool's work. */
  append(data: Buffer | string): void {
    try {
      appendFileSync(this.path, data);
    } catch (error) {
      if (!this.#hasWarned) process.emitWarning(`the tool's logFile misses output: ${messageOf(error)}`);
      this.#hasWarned = true;
    }
  }
}
