import { readFile } from 'node:fs/promises';
import { join } from 'node:path';
import { messageOf } from '../../../helpers/errors.js';
import { within } from '../../../helpers/waiting.js';
import { ToolExitError } from '../errors.js';
import type { Demultiplexer } from '../output/demultiplexer.js';
import { TAIL_LENGTH } from '../output/destination.js';
import type { Transport } from '../transports/transport.js';
import type { ToolFolder } from './folder.js';
import type { ToolProcess } from './process.js';

/** A dying process closes its pipes a moment before its status can be had. */
const STATUS_TIMEOUT_MS = 1000;
const LAST_ANSWERS_TIMEOUT_MS = 1000;

export interface LaunchParts {
  readonly name: string;
  /** The printed lines that fail a strict `run`. */
  readonly errors: RegExp;
  readonly process: ToolProcess;
  readonly demux: Demultiplexer;
  readonly transport: Transport;
  /** A session's folder is its daemon's. */
  readonly folder?: ToolFolder;
  /** Lets go of a session, and leaves its tool running. */
  readonly leave?: () => Promise<void>;
}

/** What a running tool holds: its process, its folder and its transport. The others go when the process does. */
export class Launch {
  readonly parts: LaunchParts;
  /** Where tcl/capture.tcl lets a tool write its log. */
  readonly scratchFile: string;
  /** Resolves once everything is released, to the error that tells how the process ended. */
  readonly ended: Promise<ToolExitError>;
  /** Resolves when no more answers can come. The transport is kept for those that a dead tool has sent. */
  answersRead: Promise<unknown> = Promise.resolve();
  stage: 'starting' | 'running' | 'overdue' = 'starting';

  constructor(parts: LaunchParts) {
    const { name, process, demux, transport, folder } = parts;
    this.parts = parts;
    this.scratchFile = folder ? join(folder.path, 'printed') : '';
    this.ended = process.exited.then(async (exit) => {
      await demux.finish();
      await within(LAST_ANSWERS_TIMEOUT_MS, this.answersRead);
      // A Yosys command that fails ends the process, and under `capture` the reason is not in the output.
      const captured = demux.withheld + (await readFile(this.scratchFile, 'utf8').catch(() => ''));
      await Promise.allSettled([transport.close(), folder?.remove()]);
      const how = exit.signal ? `was killed by ${exit.signal}` : `exited with status ${exit.status}`;
      const event = this.stage === 'overdue' ? `did not exit in time, and ${how}` : how;
      return new ToolExitError(this.describe(`${name} ${event}`, captured), exit);
    });
  }

  /** Says why the tool can no longer be reached: by its exit status, if that comes soon. */
  async explainLoss(cause?: unknown): Promise<ToolExitError> {
    if (await within(STATUS_TIMEOUT_MS, this.parts.process.exited)) return this.ended;
    const reason = cause === undefined ? '' : ` (${messageOf(cause)})`;
    return new ToolExitError(this.describe(`the connection to ${this.parts.name} was lost${reason}`), {
      cause,
    });
  }

  /** Gives the tool `graceMs` to exit, kills it if it has not, and waits until everything is released. */
  async stop(graceMs: number): Promise<ToolExitError> {
    const { process, demux } = this.parts;
    const timer = setTimeout(() => demux.stopWaiting(), graceMs);
    if (!(await within(graceMs, process.exited))) {
      if (this.stage === 'running') this.stage = 'overdue';
      process.end('gently');
    }
    return this.ended.finally(() => clearTimeout(timer));
  }

  /** The event, with the tool's last output unless the user has seen that. A failed start always has it. */
  describe(event: string, captured = ''): string {
    const { destination } = this.parts.demux;
    const starting = this.stage === 'starting';
    const output = ((destination.isOurs && !starting ? '' : destination.tail) + captured)
      .slice(-TAIL_LENGTH)
      .trim();
    return `${event}${starting ? ' before its hello' : ''}${output && `. Its last output:\n${output}`}`;
  }
}
