/// <reference lib="es2024.string" />
import { type Channel, ChannelError, type Transform, type WaitOptions } from '../../channel/index.js';
import { signalOf } from '../../helpers/call-options.js';
import { warnOfUnknown } from '../../helpers/options.js';
import { ignore, within } from '../../helpers/waiting.js';
import { formatWord, type TclArgument, TclCode } from '../tcl/format.js';
import { withCaller } from '../tcl/outcome.js';
import type { TclValue } from '../tcl/value.js';
import type { CallOptions } from './call.js';
import { CallQueue } from './call-queue.js';
import type { Connection } from './connection.js';
import type { ToolExitError } from './errors.js';
import { Exposed, type ExposedFunction } from './exposed/exposed.js';
import { Jobs } from './jobs.js';
import type { Launch, Session } from './launch/launch.js';
import type { Ending } from './launch/process.js';
import { TCL_SOURCES } from './launch/tcl-sources.js';
import { exitRecord, type Hello } from './messages.js';
import { type Run, runMarked, strictly } from './output/run.js';
import { type Methods, methodsCalling, ResultStore, type TclResult } from './result.js';
import type { Settings } from './settings.js';
import type { RunOptions, TclTool } from './tcl-tool.js';

export interface Greeting {
  readonly connection: Connection;
  readonly hello: Hello;
  /** How many calls the tool had begun before. */
  readonly begun: number;
}

/** What `interact` asks of the bridge. */
export type HandOver = 'carry on' | 'prompt';

const RUN_OPTIONS = ['signal', 'strict'] satisfies (keyof RunOptions)[];

export class RunningTool implements TclTool {
  readonly name: string;
  readonly pid: number;
  readonly hello: Hello;
  readonly #launch: Launch;
  readonly #settings: Settings;
  readonly #handOver: HandOver | undefined;
  readonly #results = new ResultStore((words) => this.#call(words));
  readonly #exposed = new Exposed((words) => this.#askBridge(words));
  readonly #calls: CallQueue;
  #state: 'open' | 'closing' | 'handed over' | 'detaching' | 'detached' | 'lost' = 'open';
  /** Why the tool can no longer be reached. */
  #loss: Promise<ToolExitError> | undefined;
  #detached: Promise<void> | undefined;
  /** The user hears of the tool's end from a call or from `close`, not from both. */
  #endReported = false;

  constructor(
    launch: Launch,
    { connection, hello, begun }: Greeting,
    settings: Settings,
    handOver?: HandOver,
  ) {
    const { process, demux, transport, session } = launch.parts;
    this.name = launch.parts.tool;
    this.pid = process.pid;
    this.hello = hello;
    this.#launch = launch;
    this.#settings = settings;
    this.#handOver = handOver;
    const onFault = (cause?: unknown): void => this.#lose(cause);
    const pipelines = hello.features.includes('pipelining');
    this.#calls = new CallQueue({
      connection,
      results: this.#results,
      log: settings.log,
      pipelines,
      needsAcks: transport.delaysAnswers === true,
      begun,
      behindJob: session?.receipt !== undefined,
      catchUp: (wasAlone) => demux.catchUp(wasAlone && transport.wakesForAnswers === true),
      serve: (words, signal) => this.#exposed.serve(words, signal),
      onFault,
    });
    const listening = connection.listen(this.#calls).then(() => {
      onFault();
      // A tunnel such as `ssh -R` lives on while our half of the connection does.
      if (transport.delaysAnswers) void transport.close();
    }, onFault);
    if (pipelines) launch.answersRead = listening;
    transport.lost?.then(() => onFault());
    process.exited.then(() => onFault());
  }

  get closed(): boolean {
    return this.#state !== 'open';
  }

  /** Whether no call is waiting or running, not even one that was aborted. */
  get isIdle(): boolean {
    return this.#calls.isEmpty;
  }

  eval(script: string | TclCode, options?: WaitOptions): Promise<TclResult> {
    return this.#eval(scriptOf(script), { signal: signalOf('eval', options) });
  }

  call(command: string, ...args: TclArgument[]): Promise<TclResult> {
    return this.#call([command, ...args]);
  }

  run(script: string | TclCode, options?: RunOptions): Promise<Run> {
    warnOfUnknown('run', options, RUN_OPTIONS);
    return this.#checked(this.#run(scriptOf(script), options?.signal), options);
  }

  async submit(script: string | TclCode): Promise<string> {
    if (this.#calls.isNested)
      throw new ChannelError('UNSUPPORTED', 'an exposed function cannot submit a job');
    return this.#jobs().submit(scriptOf(script));
  }

  async result(id: string, options?: RunOptions): Promise<{ value: TclValue; output: string }> {
    warnOfUnknown('result', options, RUN_OPTIONS);
    return this.#checked(this.#jobs().result(id, options?.signal), options);
  }

  capture(script: string | TclCode, options?: WaitOptions): Promise<string> {
    return withCaller(this.#capture(scriptOf(script), signalOf('capture', options)));
  }

  methods<Name extends string = string>(): Methods<Name> {
    return methodsCalling((name, args) => this.#call([name, ...args]));
  }

  expose(name: string, command: ExposedFunction): Promise<void> {
    return this.#exposed.addFunction(name, command);
  }

  async exposeTransform(transform: Transform): Promise<readonly string[]> {
    const { patchlevel } = this.hello;
    if (patchlevel.startsWith('8.5')) {
      throw new ChannelError('UNSUPPORTED', `Tcl ${patchlevel} has no chan push, which came with 8.6`);
    }
    return this.#exposed.addTransform(transform, this.#settings.maxSize);
  }

  exposeChannel(channel: Channel): Promise<string> {
    return this.#exposed.addChannel(channel);
  }

  async interrupt(): Promise<void> {
    if (this.#state === 'lost' || this.#state === 'detached') return this.#refuse();
    this.#require(
      'interrupts',
      "interrupt needs the package's own script, and Tcl's Thread package in the tool",
    );
    // The end of an empty call behind a job shows that the job has ended.
    if (this.#calls.jobMayRun && this.#calls.isEmpty) this.#add('', {}).catch(ignore);
    await this.#calls.interrupt();
  }

  async interact(): Promise<void> {
    if (!this.#handOver) throw new ChannelError('UNSUPPORTED', 'interact needs the option interactive: true');
    if (this.closed) return this.#refuse();
    this.#state = 'handed over';
    this.#calls.finish(exitRecord(this.#handOver));
    return this.#reportEnd(this.#launch.ended);
  }

  async close(): Promise<void> {
    if (this.#detached) return this.#detached;
    const end = await this.#quit();
    // Whatever a call has said of the link, the caller must not think that this has ended the tool.
    if (end.reason === 'link' && this.#launch.parts.session?.isDurable) throw end;
  }

  async kill(): Promise<void> {
    if (this.#detached) return this.#detached;
    return this.stop('at once', 'killed');
  }

  /** `kill`, which a pool also uses for a job that has run out of time. */
  async stop(how: Ending, reason: 'killed' | 'timeout'): Promise<void> {
    if (this.#state === 'open') this.#state = 'closing';
    this.#endReported = true;
    this.#launch.parts.demux.stopWaiting();
    await this.#launch.parts.process.end(how, reason);
    await this.#reportEnd(this.#launch.ended);
  }

  /** Resolves when the tool has gone, to the error that says how. */
  get ended(): Promise<ToolExitError> {
    return this.#launch.ended;
  }

  async detach(): Promise<void> {
    const { session } = this.#launch.parts;
    if (!session) throw new ChannelError('UNSUPPORTED', 'detach needs the option session');
    if (this.#state === 'open') this.#detached = this.#detach(session);
    // Otherwise the tool has gone, or is going.
    await (this.#detached ?? this.#quit());
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.#launch.parts.session ? this.detach() : this.close();
  }

  async #quit(): Promise<ToolExitError> {
    const { closeAfterCalls, closeTimeoutMs } = this.#settings;
    if (this.#state === 'open') {
      if (closeAfterCalls && this.#calls.jobMayRun) this.#add('', {}).catch(ignore);
      this.#state = 'closing';
      this.#calls.finish(exitRecord('quit'));
    }
    if (closeAfterCalls) await this.#calls.settled();
    await this.#reportEnd(this.#launch.stop(closeTimeoutMs));
    return this.#launch.ended;
  }

  async #detach(session: Session): Promise<void> {
    const { demux, transport } = this.#launch.parts;
    const { closeAfterCalls, closeTimeoutMs } = this.#settings;
    const earlier = this.#calls.settled();
    // An empty call's markers come after every earlier answer, and after all that was printed on either stream.
    const caughtUp = this.#calls.isBusyForNobody ? undefined : this.#run('').catch(ignore);
    this.#state = 'detaching';
    if (closeAfterCalls) await earlier;
    if (caughtUp) {
      // An earlier call may turn out to be a job, and the empty call would wait behind that.
      const nothingFollows = earlier.then(() => (this.#calls.jobMayRun ? undefined : caughtUp));
      await within(closeTimeoutMs, nothingFollows);
    }
    this.#state = 'detached';
    this.#calls.fail(this.#closedError());
    await Promise.all([this.#exposed.release(), transport.close()]);
    await session.leave();
    await within(closeTimeoutMs, demux.finish());
    demux.stopWaiting();
  }

  #jobs(): Jobs {
    const { session, demux } = this.#launch.parts;
    if (!session) throw new ChannelError('UNSUPPORTED', 'submit and result need the option session');
    this.#require('jobs', 'this session was started by chanstack 0.2.0, and has no jobs');
    return new Jobs(session, demux, (script, options) => this.#add(script, options));
  }

  #checked<T extends { value: TclValue; output: string }>(
    work: Promise<T>,
    options?: RunOptions,
  ): Promise<T> {
    return withCaller(options?.strict ? strictly(work, this.#launch.parts.errors) : work);
  }

  async #run(script: string, signal?: AbortSignal): Promise<Run> {
    const { demux } = this.#launch.parts;
    this.#require(
      'marks',
      "run needs the package's own script, and an output other than an interactive tool's terminal",
    );
    if (!demux.seesMarkers)
      throw new ChannelError('UNSUPPORTED', "run needs the tool's stdout, which does not come here");
    return runMarked(demux, (marking) => this.#add(script, marking), { captures: false, signal });
  }

  async #capture(script: string, signal: AbortSignal | undefined): Promise<string> {
    const { demux } = this.#launch.parts;
    if (demux.seesMarkers) {
      const send = (marking: CallOptions): Promise<TclResult> => this.#add(script, marking);
      const { value, output } = await runMarked(demux, send, { captures: true, signal });
      value[Symbol.dispose]();
      return output;
    }
    if (typeof script !== 'string') throw notAScript(script);
    const command = ['::chanstack::capture', script, this.#launch.scratchFile].map(formatWord).join(' ');
    const preamble = TCL_SOURCES.capture + (this.#launch.parts.tcl?.capture ?? '');
    const text = textOf(await this.#add(command, { preamble, signal }));
    this.#settings.logFile?.append(text);
    return text;
  }

  async #askBridge(words: readonly TclArgument[]): Promise<string> {
    this.#require('requests', "exposing needs the package's own script");
    return textOf(await this.#call(words));
  }

  #call(words: readonly TclArgument[]): Promise<TclResult> {
    try {
      return this.#eval(words.map((word) => this.#results.format(word)).join(' '), {});
    } catch (error) {
      return Promise.reject(error);
    }
  }

  #eval(script: string, options: CallOptions): Promise<TclResult> {
    return withCaller(this.#add(script, options));
  }

  #add(script: string, options: CallOptions): Promise<TclResult> {
    if (typeof script !== 'string') return Promise.reject(notAScript(script));
    // An earlier call may still need its exposed functions while the tool is closing.
    if (this.#state !== 'open' && !this.#calls.isNested) return this.#refuse();
    if (options.signal?.aborted) return Promise.reject(options.signal.reason);
    if (script.isWellFormed()) return this.#calls.add(script, options);
    return Promise.reject(
      new ChannelError('BAD_DATA', 'the script holds half a surrogate pair, which UTF-8 cannot carry'),
    );
  }

  #require(feature: string, message: string): void {
    if (!this.hello.features.includes(feature)) throw new ChannelError('UNSUPPORTED', message);
  }

  #closedError(): ChannelError {
    return new ChannelError(
      'CLOSED',
      `${this.#launch.parts.name} has been ${this.#detached ? 'detached' : 'closed'}`,
    );
  }

  async #refuse(): Promise<never> {
    if (this.#state !== 'lost') throw this.#closedError();
    this.#endReported = true;
    throw await this.#loss;
  }

  #lose(cause: unknown): void {
    if (this.#loss || this.#state === 'detached') return;
    if (this.#state === 'open') this.#state = 'lost';
    this.#loss = this.#launch.explainLoss(cause).then(async (error) => {
      // Ending a call that was given up is no error, and would hide the reason why it was given up.
      if (error.reason === 'killed' && this.#calls.runsAbortedCall) this.#endReported = true;
      const heard = this.#calls.fail(error);
      if (this.#state === 'lost') {
        this.#endReported ||= heard;
        const { session } = this.#launch.parts;
        void (session?.isDurable ? session.leave() : this.#launch.stop(this.#settings.closeTimeoutMs));
      }
      await this.#exposed.release();
      return error;
    });
  }

  async #reportEnd(ended: Promise<ToolExitError>): Promise<void> {
    const end = await ended;
    await this.#loss;
    if ((end.status === 0 && end.reason !== 'timeout') || this.#endReported) return;
    this.#endReported = true;
    throw end;
  }
}

function textOf(result: TclResult): string {
  result[Symbol.dispose]();
  return result.text;
}

function scriptOf(script: string | TclCode): string {
  return script instanceof TclCode ? script.text : script;
}

function notAScript(script: unknown): TypeError {
  return new TypeError(`a script must be a string, not ${typeof script}`);
}
