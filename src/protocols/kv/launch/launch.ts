import { readFile } from 'node:fs/promises';
import { join } from 'node:path';
import { messageOf } from '../../../helpers/errors.js';
import { ignore, within } from '../../../helpers/waiting.js';
import type { TclArgument } from '../../tcl/format.js';
import type { TclValue } from '../../tcl/value.js';
import { type ExitReason, ToolExitError } from '../errors.js';
import type { Demultiplexer } from '../output/demultiplexer.js';
import { TAIL_LENGTH } from '../output/destination.js';
import type { KvRecord } from '../record.js';
import type { Transport } from '../transports/transport.js';
import type { ToolFolder } from './folder.js';
import type { Exit, ToolProcess } from './process.js';

/** A dying process closes its pipes a moment before its status can be had. */
const STATUS_TIMEOUT_MS = 1000;
const LAST_ANSWERS_TIMEOUT_MS = 1000;

/** What a tool that has a session offers besides. */
export interface Session {
  /** Whether the tool outlives its link. */
  readonly isDurable: boolean;
  /** The receipt of the job that was running when this client came. The bridge's hello waits behind that job. */
  readonly receipt: KvRecord | undefined;
  /** What a finished job has printed. `ask` calls a command in the tool. */
  jobOutput(id: string, ask: (...words: TclArgument[]) => Promise<TclValue>): Promise<string>;
  /** Lets go of the session, and leaves its tool running. */
  leave(): Promise<void>;
}

export interface LaunchParts {
  /** The preset, or else the command. */
  readonly tool: string;
  /** The command, by which messages name the tool. */
  readonly name: string;
  /** The preset's Tcl code for tcl/capture.tcl. A session never needs it. */
  readonly tcl?: { readonly capture: string };
  /** The printed lines that fail a strict `run`. */
  readonly errors: RegExp;
  readonly process: ToolProcess;
  readonly demux: Demultiplexer;
  readonly transport: Transport;
  /** A session's folder is its daemon's. */
  readonly folder?: ToolFolder;
  readonly session?: Session;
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
    const { process, demux, transport, folder } = parts;
    this.parts = parts;
    this.scratchFile = folder ? join(folder.path, 'printed') : '';
    this.ended = process.exited.then(async (processExit) => {
      await demux.finish();
      await within(LAST_ANSWERS_TIMEOUT_MS, this.answersRead);
      // A Yosys command that fails ends the process, and under `capture` the reason is not in the output.
      const captured = demux.withheld + (await readFile(this.scratchFile, 'utf8').catch(() => ''));
      await Promise.allSettled([transport.close(), folder?.remove()]);
      const exit = this.#toolExit(processExit);
      return new ToolExitError(this.describe(this.#eventOf(exit), captured), exit);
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
      await process.end('gently').catch(ignore);
    }
    return this.ended.finally(() => clearTimeout(timer));
  }

  /** How the tool itself ended. The process may have been its ssh or its launcher. */
  #toolExit(exit: Exit): Exit {
    const { exitReport, exitArgument } = this.parts.demux;
    const isLinkLost = exit.reason === 'link';
    if (exitReport === undefined) {
      // A refused login keeps ssh's status.
      return isLinkLost && this.stage !== 'starting' ? { status: null, signal: null, reason: 'link' } : exit;
    }
    const [, code, name, stopped] = exitReport.split(' ');
    const reason = (stopped as ExitReason | undefined) || (isLinkLost ? undefined : exit.reason);
    const status = Number(code);
    if (!name || exitArgument === status) return { status, signal: null, reason };
    return { status: null, signal: `SIG${name}`, reason };
  }

  #eventOf({ status, signal, reason }: Exit): string {
    const { name } = this.parts;
    if (reason === 'link') return `the link to ${name} was lost`;
    const how = signal ? `was killed by ${signal}` : `exited with status ${status}`;
    if (reason === 'timeout') return `${name} ran out of time, and ${how}`;
    return this.stage === 'overdue' ? `${name} did not exit in time, and ${how}` : `${name} ${how}`;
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
