/// <reference lib="es2024.string" />
import { type Channel, ChannelError, type Transform, type WaitOptions } from '../../channel/index.js';
import { signalOf } from '../../helpers/call-options.js';
import { warnOfUnknown } from '../../helpers/options.js';
import { ignore, within } from '../../helpers/waiting.js';
import { formatWord, type TclArgument } from '../tcl/format.js';
import { withCaller } from '../tcl/outcome.js';
import type { CallOptions } from './call.js';
import { CallQueue } from './call-queue.js';
import type { Connection } from './connection.js';
import type { ToolExitError } from './errors.js';
import { Exposed, type ExposedFunction } from './exposed/exposed.js';
import type { Launch } from './launch/launch.js';
import { TCL_SOURCES } from './launch/tcl-sources.js';
import { exitRecord, type Hello } from './messages.js';
import { checkOutput, type Run, runMarked } from './output/run.js';
import { type Methods, methodsCalling, ResultStore, type TclResult } from './result.js';
import type { Settings } from './settings.js';
import type { TclTool } from './tcl-tool.js';

export interface Greeting {
  readonly connection: Connection;
  readonly hello: Hello;
  /** How many calls the tool had begun before. */
  readonly begun: number;
}

/** What `interact` asks of the bridge. */
export type HandOver = 'carry on' | 'prompt';

export class RunningTool implements TclTool {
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
    const { process, demux, transport } = launch.parts;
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

  eval(script: string, options?: WaitOptions): Promise<TclResult> {
    return this.#eval(script, { signal: signalOf('eval', options) });
  }

  call(command: string, ...args: TclArgument[]): Promise<TclResult> {
    return this.#call([command, ...args]);
  }

  run(script: string, options?: WaitOptions & { strict?: boolean }): Promise<Run> {
    warnOfUnknown('run', options, ['signal', 'strict']);
    return withCaller(this.#run(script, options));
  }

  capture(script: string, options?: WaitOptions): Promise<string> {
    return withCaller(this.#capture(script, signalOf('capture', options)));
  }

  methods<Name extends string = string>(): Methods<Name> {
    return methodsCalling((name, args) => this.#call([name, ...args]));
  }

  expose(name: string, command: ExposedFunction): Promise<void> {
    return this.#exposed.addFunction(name, command);
  }

  exposeTransform(transform: Transform): Promise<readonly string[]> {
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
    await this.#calls.interrupt();
  }

  async interact(): Promise<void> {
    if (!this.#handOver) throw new ChannelError('UNSUPPORTED', 'interact needs the option interactive: true');
    if (this.closed) return this.#refuse();
    this.#state = 'handed over';
    this.#calls.finish(exitRecord(this.#handOver));
    return this.#reportEnd(this.#launch.ended);
  }

  close(): Promise<void> {
    if (this.#detached) return this.#detached;
    if (this.#state === 'open') {
      this.#state = 'closing';
      this.#calls.finish(exitRecord('quit'));
    }
    return this.#reportEnd(this.#launch.stop(this.#settings.closeTimeoutMs));
  }

  async kill(): Promise<void> {
    if (this.#detached) return this.#detached;
    if (this.#state === 'open') this.#state = 'closing';
    this.#endReported = true;
    this.#launch.parts.demux.stopWaiting();
    this.#launch.parts.process.end('at once');
    await this.#reportEnd(this.#launch.ended);
  }

  async detach(): Promise<void> {
    const { leave } = this.#launch.parts;
    if (!leave) throw new ChannelError('UNSUPPORTED', 'detach needs the option session');
    if (this.#state === 'open') this.#detached = this.#detach(leave);
    // The tool has gone, or is going.
    return this.#detached ?? this.close();
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.#launch.parts.leave ? this.detach() : this.close();
  }

  async #detach(leave: () => Promise<void>): Promise<void> {
    const { demux, transport } = this.#launch.parts;
    // An empty call's markers come after every earlier answer, and after all that was printed on either stream.
    const caughtUp = this.#calls.runsForNobody ? undefined : this.#run('').catch(ignore);
    this.#state = 'detaching';
    if (caughtUp) await within(this.#settings.closeTimeoutMs, caughtUp);
    this.#state = 'detached';
    this.#calls.fail(this.#closedError());
    await Promise.all([this.#exposed.release(), transport.close()]);
    await leave();
    await within(this.#settings.closeTimeoutMs, demux.finish());
    demux.stopWaiting();
  }

  async #run(script: string, options: WaitOptions & { strict?: boolean } = {}): Promise<Run> {
    const { demux, errors } = this.#launch.parts;
    this.#require(
      'marks',
      "run needs the package's own script, and an output other than an interactive tool's terminal",
    );
    if (!demux.seesMarkers)
      throw new ChannelError('UNSUPPORTED', "run needs the tool's stdout, which does not come here");
    const send = (marking: CallOptions): Promise<TclResult> => this.#add(script, marking);
    const run = await runMarked(demux, send, { captures: false, signal: options.signal });
    if (options.strict) checkOutput(run, errors);
    return run;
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
    return textOf(await this.#add(command, { preamble: TCL_SOURCES.capture, signal }));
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
      const heard = this.#calls.fail(error);
      if (this.#state === 'lost') {
        this.#endReported ||= heard;
        void this.#launch.stop(this.#settings.closeTimeoutMs);
      }
      await this.#exposed.release();
      return error;
    });
  }

  async #reportEnd(ended: Promise<ToolExitError>): Promise<void> {
    const end = await ended;
    await this.#loss;
    if (end.status === 0 || this.#endReported) return;
    this.#endReported = true;
    throw end;
  }
}

function textOf(result: TclResult): string {
  result[Symbol.dispose]();
  return result.text;
}

function notAScript(script: unknown): TypeError {
  return new TypeError(`a script must be a string, not ${typeof script}`);
}
