import { ChannelError } from '../../channel/index.js';
import { FifoList } from '../../helpers/fifo-list.js';
import { abortable, Condition, within } from '../../helpers/waiting.js';
import type { TclArgument } from '../tcl/format.js';
import { TclError } from '../tcl/interpreter.js';
import { errorOf } from '../tcl/outcome.js';
import { Call, type CallOptions } from './call.js';
import type { Connection, Listener } from './connection.js';
import {
  callRecord,
  errorReply,
  interruptRecord,
  NUDGE,
  readRequest,
  readResult,
  valueReply,
} from './messages.js';
import { currentScope, inScope } from './nesting.js';
import type { LogEntry } from './options.js';
import type { KvRecord } from './record.js';
import type { ResultStore, TclResult } from './result.js';

/** The most that is sent behind the running call. It must fit a pipe, or an interrupt could not get through. */
const MAX_AHEAD = 32 * 1024;
const FIRST_RETRY_MS = 20;

/** The calls of one depth: the program's own, or those of an exposed function for which Tcl waits. */
class Level {
  readonly waiting = new FifoList<Call>();
  /** The first of these is running. */
  readonly sent = new FifoList<Call>();
  sentSize = 0;
  /** The releases of calls that were never sent. */
  unsentReleases = '';
  /** What follows the last call: the reply to Tcl's request, or the farewell. */
  last: KvRecord | undefined;
  /** The index of the first result that is younger than this level. */
  readonly firstIndex: number;
  #interruption: AbortController | undefined;

  constructor(firstIndex: number) {
    this.firstIndex = firstIndex;
  }

  get interruption(): AbortController {
    this.#interruption ??= new AbortController();
    return this.#interruption;
  }
}

export interface CallsOptions {
  connection: Connection;
  results: ResultStore;
  log: ((entry: LogEntry) => void) | undefined;
  /** Whether a call may be sent before the one in front is answered. FIFOs keep records apart only by turns. */
  pipelines: boolean;
  /** Whether the tool needs to hear from us before it sends a further answer. */
  nudges: boolean;
  /** How many calls the tool had begun before its hello. */
  begun: number;
  /** What must be over before a caller hears of its result. A call `wasAlone` if none ran when it was sent. */
  catchUp(wasAlone: boolean): Promise<void> | undefined;
  /** Answers one of Tcl's requests. */
  serve(words: string[], signal: AbortSignal): TclArgument | void | Promise<TclArgument | void>;
  /** The connection has failed. */
  onFault(error: unknown): void;
}

/** Runs calls in order. Those that an exposed function makes go first, since Tcl waits for that function. */
export class CallQueue implements Listener {
  readonly #options: CallsOptions;
  readonly #base = new Level(0);
  readonly #levels = [this.#base];
  /** A call has been answered, or all have failed. */
  readonly #progress = new Condition();
  #answered = 0;
  /** The last call that was sent while no other ran. */
  #sentAlone: Call | undefined;
  #nudge: 'needless' | 'due' | 'cancelled' = 'needless';

  constructor(options: CallsOptions) {
    this.#options = options;
  }

  /** Whether the caller is an exposed function for which the tool waits. */
  get isNested(): boolean {
    return this.#callersLevel() !== this.#base;
  }

  add(script: string, options: CallOptions): Promise<TclResult> {
    const level = this.#callersLevel();
    // A nested call overtakes others, and must free nothing that they may still use.
    const overtakes =
      level !== this.#base && this.#levels.some((each) => each !== level && each.waiting.first);
    const call = new Call(
      script,
      overtakes ? '' : this.#options.results.takeReleases(level.firstIndex),
      options,
    );
    level.waiting.push(call);
    this.#send();
    return call.result;
  }

  /** Sends a last record, which has no answer, after the calls made so far. */
  finish(farewell: KvRecord): void {
    this.#base.last = farewell;
    this.#send();
  }

  /** Resolves when the calls that are running have ended. They reject. */
  async interrupt(): Promise<void> {
    const calls = this.#running();
    for (const call of calls) if (call.state === 'awaited') call.state = 'interrupted';
    for (const level of this.#levels.slice(1)) level.interruption.abort(interruption());
    const stillRuns = (): boolean => this.#running().some((call) => calls.includes(call));
    // The script may not have begun yet, or may catch the error. Doubling keeps the retries from filling a pipe.
    for (let delay = FIRST_RETRY_MS; stillRuns(); delay *= 2) {
      const begun = this.#options.begun + this.#answered + this.#running().length;
      await this.#options.connection.interrupt(interruptRecord(begun)).catch((error) => {
        if (!stillRuns()) return;
        for (const call of calls) if (call.state === 'interrupted') call.state = 'awaited';
        throw error;
      });
      if (stillRuns())
        await within(
          delay,
          this.#until(() => !stillRuns()),
        );
    }
  }

  /** Whether the tool is busy with a call that was aborted, and with no other. */
  get runsForNobody(): boolean {
    const { sent, sentSize, waiting } = this.#base;
    return sent.first?.state === 'abandoned' && sent.first.size === sentSize && !waiting.first;
  }

  /** Rejects every call, and says whether anybody was waiting to hear it. */
  fail(error: unknown): boolean {
    let heard = false;
    for (const level of this.#levels.splice(0, Infinity, this.#base)) {
      for (const list of [level.sent, level.waiting]) {
        for (let call = list.shift(); call; call = list.shift()) {
          heard ||= call.state !== 'abandoned';
          call.reject(error);
        }
      }
      level.last = undefined;
      level.interruption.abort(error);
    }
    this.#progress.notify();
    return heard;
  }

  onRecord(record: KvRecord): void {
    const request = readRequest(record);
    if (request) return void this.#serve(request);
    const call = this.#answeredCall();
    const { results } = this.#options;
    const outcome = readResult(record);
    const error = call.state === 'interrupted' ? interruption(outcome.errorInfo) : errorOf(outcome);
    if (record.marked !== undefined) call.options.onMarked?.();
    if (error) this.#log('error', error.message);
    else this.#log('result', outcome.result);
    const after = this.#options.catchUp(call === this.#sentAlone);
    if (call.state === 'awaited' && !error) call.resolve(results.hold(outcome.result, outcome.index), after);
    else {
      results.release(outcome.index);
      call.reject(error, after);
    }
    this.#advance(call);
  }

  onUnreadable(error: ChannelError): void {
    const call = this.#answeredCall();
    call.reject(error);
    this.#options.results.release(this.#answered);
    this.#advance(call);
  }

  get #top(): Level {
    return this.#levels.at(-1) as Level;
  }

  #callersLevel(): Level {
    for (let scope = currentScope(); scope; scope = scope.outer) {
      const level = scope.level as Level;
      if (this.#levels.includes(level) && !level.last) return level;
    }
    return this.#base;
  }

  #running(): Call[] {
    return this.#levels.flatMap((level) => level.sent.first ?? []);
  }

  async #until(condition: () => boolean): Promise<void> {
    while (!condition()) await this.#progress.wait();
  }

  async #serve(words: string[]): Promise<void> {
    const caller = this.#top.sent.first;
    const level = new Level(this.#answered);
    const { signal } = level.interruption;
    this.#levels.push(level);
    try {
      if (caller?.state === 'interrupted') throw interruption();
      const value = inScope({ level, outer: caller?.scope }, () => this.#options.serve(words, signal));
      level.last = valueReply((await abortable(value, signal)) ?? '');
    } catch (error) {
      level.last = errorReply(error);
    }
    this.#send();
  }

  #answeredCall(): Call {
    const call = this.#top.sent.first;
    if (call) return call;
    throw new ChannelError('BAD_DATA', 'the tool sent a record that answers no call');
  }

  #advance(answered: Call): void {
    const level = this.#top;
    level.sent.shift();
    level.sentSize -= answered.size;
    this.#answered++;
    const next = level.sent.first;
    if (next) this.#log('command', next.script);
    if (next && this.#options.nudges) this.#nudgeSoon();
    this.#progress.notify();
    this.#send();
  }

  #send(): void {
    const level = this.#top;
    for (let call = level.waiting.first; call; call = level.waiting.first) {
      if (call.state !== 'abandoned' && !this.#maySend(call, level)) return;
      level.waiting.shift();
      if (call.state === 'abandoned') level.unsentReleases += call.releases;
      else this.#sendCall(call, level);
    }
    if (level.sent.first || !level.last) return;
    this.#write(level.last);
    level.last = undefined;
    if (level === this.#base) return;
    this.#levels.pop();
    this.#send();
  }

  #maySend(call: Call, level: Level): boolean {
    const running = level.sent.first;
    if (!running) return true;
    // A call that can be aborted stays here until its turn, so that an abort can still keep it from running.
    if (!this.#options.pipelines || level !== this.#base || call.options.signal) return false;
    return level.sentSize - running.size + call.size <= MAX_AHEAD;
  }

  #sendCall(call: Call, level: Level): void {
    const { preamble = '', marks } = call.options;
    call.releases = level.unsentReleases + call.releases;
    level.unsentReleases = '';
    const runsAtOnce = !level.sent.first;
    if (runsAtOnce) this.#sentAlone = call;
    level.sent.push(call);
    level.sentSize += call.size;
    this.#write(callRecord(call.releases + preamble + call.script, level !== this.#base, marks));
    if (runsAtOnce) this.#log('command', call.script);
  }

  #write(record: KvRecord): void {
    if (this.#nudge === 'due') this.#nudge = 'cancelled';
    this.#options.connection.write(record).catch(this.#options.onFault);
  }

  /** Sends a nudge once the answers at hand are dealt with, unless a call has gone out by then. */
  #nudgeSoon(): void {
    if (this.#nudge !== 'needless') return;
    this.#nudge = 'due';
    setImmediate(() => {
      if (this.#nudge === 'due' && this.#base.sent.first) this.#write(NUDGE);
      this.#nudge = 'needless';
    });
  }

  #log(kind: LogEntry['kind'], text: string): void {
    try {
      this.#options.log?.({ kind, text });
    } catch (error) {
      process.emitWarning(`the tool's log failed: ${error}`);
    }
  }
}

function interruption(errorInfo?: string): TclError {
  return new TclError('interrupted', { errorCode: ['TCL', 'CANCEL', 'ICANCEL', 'interrupted'], errorInfo });
}
