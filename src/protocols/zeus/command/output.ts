import { writeSync } from 'node:fs';
import { Writable } from 'node:stream';
import { WriteStream } from 'node:tty';
import { hasCode, isPeerGone } from '../../../helpers/errors.js';
import { consoleErrorListener } from '../../../platform/standard-streams.js';
import { blockUntilWritable, isTerminal, terminalSize } from '../system/descriptors.js';
import { statusOfSignal } from '../system/processes.js';

const TERMINAL_METHODS = [
  'clearLine',
  'clearScreenDown',
  'cursorTo',
  'getColorDepth',
  'getWindowSize',
  'hasColors',
  'moveCursor',
] as const;

/**
 * Stdout or stderr. Node's own streams stay tied to what the descriptor was at first, while a preloaded
 * module may keep this one. Each write is complete when it returns, so `process.exit` loses nothing.
 */
export class Output extends Writable {
  readonly fd: number;
  declare isTTY?: boolean;
  declare columns?: number;
  declare rows?: number;
  /** Each `pipe` into this stream adds an error listener, which handles nothing. Worker threads have one. */
  #pipes = 0;

  constructor(fd: number) {
    super();
    this.fd = fd;
    this.on('pipe', () => this.#pipes++).on('unpipe', () => this.#pipes--);
    this.on('error', (error) => {
      if (this.listenerCount('error') > 1) return;
      if (isPeerGone(error)) process.exit(statusOfSignal('SIGPIPE'));
      throw error;
    });
  }

  override _write(data: Buffer, _encoding: string, done: (error?: Error) => void): void {
    for (let written = 0; written < data.length; ) {
      try {
        written += writeSync(this.fd, data, written);
      } catch (error) {
        // At once, as SIGPIPE would: a loop that never yields would never get to the error event.
        if (isPeerGone(error) && !this.#handlesErrors()) process.exit(statusOfSignal('SIGPIPE'));
        if (!hasCode(error, 'EAGAIN')) return void done(error as Error);
        blockUntilWritable(this.fd);
      }
    }
    done();
  }

  becomeTerminal(): void {
    for (const name of TERMINAL_METHODS) Object.assign(this, { [name]: WriteStream.prototype[name] });
    Object.assign(this, { isTTY: true }, terminalSize(this.fd));
    process.on('SIGWINCH', () => {
      if (!isTerminal(this.fd)) return;
      const size = terminalSize(this.fd);
      if (size.columns !== this.columns || size.rows !== this.rows) Object.assign(this, size).emit('resize');
    });
  }

  #handlesErrors(): boolean {
    const ofConsole = consoleErrorListener();
    return this.listeners('error').filter((listener) => listener !== ofConsole).length > 1 + this.#pipes;
  }
}
