import { ChannelError } from '../../channel/index.js';
import { FifoList } from '../../helpers/fifo-list.js';
import { setImmediate } from '../../helpers/turns.js';
import { abortable, Condition, within } from '../../helpers/waiting.js';
import type { TclArgument } from '../tcl/format.js';
import { TclError } from '../tcl/interpreter.js';
import { errorOf } from '../tcl/outcome.js';
import { currentContext, inContext } from './async-context.js';
import { Call, type CallOptions } from './call.js';
import type { Connection, Listener } from './connection.js';
import {
  ACK_TRIGGER,
  callRecord,
  errorReply,
  interruptRecord,
  readRequest,
  readResult,
  valueReply,
} from './messages.js';
import type { LogEntry } from './options.js';
import type { KvRecord } from './record.js';
import type { ResultStore, TclResult } from './result.js';

/** The most that is sent behind the running call. It must fit a pipe, or an interrupt could not get through. */
const MAX_AHEAD = 32 * 1024;
const FIRST_RETRY_MS = 20;

/** The calls of one depth: the program's own, or those of an exposed function for which Tcl waits. */
class CallFrame {
  readonly waiting = new FifoList<Call>();
  /** The first of these is running. */
  readonly sent = new FifoList<Call>();
  sentSize = 0;
  /** The releases of calls that were never sent. */
  unsentReleases = '';
  /** What follows the last call: the reply to Tcl's request, or the request to exit. */
  last: KvRecord | undefined;
  /** The index of the first result that is younger than this frame. */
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
  needsAcks: boolean;
  /** How many calls the tool had begun before its hello. */
  begun: number;
  /** Whether a job was running when this client came. Then the hello is still to come. */
  behindJob: boolean;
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
  readonly #base = new CallFrame(0);
  readonly #frames = [this.#base];
  /** A call has been answered, or all have failed. */
  readonly #progress = new Condition();
  #begun: number;
  #answered = 0;
  /** A job is answered before it runs, so only the next answer shows that it has ended. */
  jobMayRun: boolean;
  /** The last call that was sent while no other ran. */
  #sentAlone: Call | undefined;
  #ackTrigger: 'needless' | 'due' | 'cancelled' = 'needless';

  constructor(options: CallsOptions) {
    this.#options = options;
    this.#begun = options.begun;
    this.jobMayRun = options.behindJob;
  }

  /** Whether the caller is an exposed function for which the tool waits. */
  get isNested(): boolean {
    return this.#callersFrame() !== this.#base;
  }

  add(script: string, options: CallOptions): Promise<TclResult> {
    const frame = this.#callersFrame();
    // A nested call overtakes others, and must free nothing that they may still use.
    const overtakes =
      frame !== this.#base && this.#frames.some((each) => each !== frame && each.waiting.first);
    const call = new Call(
      script,
      overtakes ? '' : this.#options.results.takeReleases(frame.firstIndex),
      options,
    );
    frame.waiting.push(call);
    this.#send();
    return call.result;
  }

  /** Sends a last record, which has no answer, after the calls made so far. */
  finish(exitRequest: KvRecord): void {
    this.#base.last = exitRequest;
    this.#send();
  }

  /** Resolves when the calls that are running have ended. They reject. */
  async interrupt(): Promise<void> {
    const calls = this.#running();
    for (const call of calls) if (call.state === 'awaited') call.state = 'interrupted';
    for (const frame of this.#frames.slice(1)) frame.interruption.abort(interruption());
    const stillRuns = (): boolean => this.#running().some((call) => calls.includes(call));
    // The script may not have begun yet, or may catch the error. Doubling keeps the retries from filling a pipe.
    for (let delay = FIRST_RETRY_MS; stillRuns(); delay *= 2) {
      const begun = this.#begun + this.#answered + this.#running().length;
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

  /** Whether every call has been answered. */
  get isEmpty(): boolean {
    return !this.#base.sent.first && !this.#base.waiting.first;
  }

  /** Resolves when the calls made so far have settled, be it by an abort. */
  async settled(): Promise<void> {
    await Promise.allSettled([...this.#base.sent, ...this.#base.waiting].map((call) => call.result));
  }

  get runsAbortedCall(): boolean {
    return this.#base.sent.first?.state === 'abandoned';
  }

  /** Whether the tool is busy with a job or an aborted call, and no other call waits for it. */
  get isBusyForNobody(): boolean {
    const calls = [...this.#base.sent, ...this.#base.waiting];
    return (this.jobMayRun || calls.length > 0) && calls.every((call) => call.state === 'abandoned');
  }

  /** Rejects every call, and says whether anybody was waiting to hear it. */
  fail(error: unknown): boolean {
    let heard = false;
    for (const frame of this.#frames.splice(0, Infinity, this.#base)) {
      for (const list of [frame.sent, frame.waiting]) {
        for (let call = list.shift(); call; call = list.shift()) {
          heard ||= call.state !== 'abandoned';
          call.reject(error);
        }
      }
      frame.last = undefined;
      frame.interruption.abort(error);
    }
    this.#progress.notify();
    return heard;
  }

  onRecord(record: KvRecord): void {
    const request = readRequest(record);
    if (request) return void this.#serve(request);
    if (record.class === 'TclHello' && this.jobMayRun) {
      this.#begun = Number(record.started);
      return;
    }
    const call = this.#answeredCall();
    const { results } = this.#options;
    const outcome = readResult(record);
    const error = call.state === 'interrupted' ? interruption(outcome.errorInfo) : errorOf(outcome);
    if (this.#top === this.#base) this.jobMayRun = record.job !== undefined;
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

  get #top(): CallFrame {
    return this.#frames.at(-1) as CallFrame;
  }

  #callersFrame(): CallFrame {
    for (let context = currentContext(); context; context = context.outer) {
      const frame = context.frame as CallFrame;
      if (this.#frames.includes(frame) && !frame.last) return frame;
    }
    return this.#base;
  }

  #running(): Call[] {
    return this.#frames.flatMap((frame) => frame.sent.first ?? []);
  }

  async #until(condition: () => boolean): Promise<void> {
    while (!condition()) await this.#progress.wait();
  }

  async #serve(words: string[]): Promise<void> {
    const caller = this.#top.sent.first;
    const frame = new CallFrame(this.#answered);
    const { signal } = frame.interruption;
    this.#frames.push(frame);
    try {
      if (caller?.state === 'interrupted') throw interruption();
      const value = inContext({ frame, outer: caller?.context }, () => this.#options.serve(words, signal));
      frame.last = valueReply((await abortable(value, signal)) ?? '');
    } catch (error) {
      frame.last = errorReply(error);
    }
    this.#send();
  }

  #answeredCall(): Call {
    const call = this.#top.sent.first;
    if (call) return call;
    throw new ChannelError('BAD_DATA', 'the tool sent a record that answers no call');
  }

  #advance(answered: Call): void {
    const frame = this.#top;
    frame.sent.shift();
    frame.sentSize -= answered.size;
    this.#answered++;
    const next = frame.sent.first;
    if (next) this.#log('command', next.script);
    if (next && this.#options.needsAcks) this.#triggerAckSoon();
    this.#progress.notify();
    this.#send();
  }

  #send(): void {
    const frame = this.#top;
    for (let call = frame.waiting.first; call; call = frame.waiting.first) {
      if (call.state !== 'abandoned' && !this.#maySend(call, frame)) return;
      frame.waiting.shift();
      if (call.state === 'abandoned') frame.unsentReleases += call.releases;
      else this.#sendCall(call, frame);
    }
    if (frame.sent.first || !frame.last) return;
    this.#write(frame.last);
    frame.last = undefined;
    if (frame === this.#base) return;
    this.#frames.pop();
    this.#send();
  }

  #maySend(call: Call, frame: CallFrame): boolean {
    const running = frame.sent.first;
    if (!running) return true;
    // A call that can be aborted stays here until its turn, so that an abort can still keep it from running.
    if (!this.#options.pipelines || frame !== this.#base || call.options.signal) return false;
    return frame.sentSize - running.size + call.size <= MAX_AHEAD;
  }

  #sendCall(call: Call, frame: CallFrame): void {
    const { preamble = '' } = call.options;
    call.releases = frame.unsentReleases + call.releases;
    frame.unsentReleases = '';
    const runsAtOnce = !frame.sent.first;
    if (runsAtOnce) this.#sentAlone = call;
    frame.sent.push(call);
    frame.sentSize += call.size;
    this.#write(callRecord(call.releases + preamble + call.script, frame !== this.#base, call.options));
    if (runsAtOnce) this.#log('command', call.script);
  }

  #write(record: KvRecord): void {
    if (this.#ackTrigger === 'due') this.#ackTrigger = 'cancelled';
    this.#options.connection.write(record).catch(this.#options.onFault);
  }

  /** Sends an ACK trigger once the answers at hand are dealt with, unless a call has gone out by then. */
  #triggerAckSoon(): void {
    if (this.#ackTrigger !== 'needless') return;
    this.#ackTrigger = 'due';
    setImmediate(() => {
      if (this.#ackTrigger === 'due' && this.#base.sent.first) this.#write(ACK_TRIGGER);
      this.#ackTrigger = 'needless';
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
