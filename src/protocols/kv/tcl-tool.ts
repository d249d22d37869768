import type { Channel, Transform, WaitOptions } from '../../channel/index.js';
import type { TclArgument, TclCode } from '../tcl/format.js';
import type { Interpreter } from '../tcl/interpreter.js';
import type { TclValue } from '../tcl/value.js';
import type { Hello } from './messages.js';
import type { Methods, TclResult } from './result.js';

/** The options of a tool's `run` and `result`. */
export interface RunOptions extends WaitOptions {
  /** A printed error rejects the call although the script succeeded. */
  strict?: boolean | undefined;
}

/** A running Tcl tool. Calls run in the order in which they were made, at global level. */
export interface TclTool extends Interpreter {
  /** The preset, or else the command. In a session, that with which the session was started. */
  readonly name: string;
  /** The tool's process, or that of its launcher or its ssh. */
  readonly pid: number;
  /** What the tool said of itself when it started, or when this client attached. */
  readonly hello: Hello;
  /** Resolves to the script's result, or rejects with a `TclError`. After an abort the script runs on. */
  eval(script: string | TclCode, options?: WaitOptions): Promise<TclResult>;
  /** Each argument arrives as exactly one word. A result of this tool's arrives as the very same value. */
  call(command: string, ...args: TclArgument[]): Promise<TclResult>;
  /**
   * `eval`, with everything that this call printed to stdout and stderr. An error from it has `output` too.
   *
   * @example
   * ```ts
   * const { value, output } = await tool.run('read_sdc constraints.sdc', { strict: true });
   * ```
   */
  run(script: string | TclCode, options?: RunOptions): Promise<{ value: TclResult; output: string }>;
  /** Runs a script and resolves to what it printed to stdout, which is kept from `output`. */
  capture(script: string | TclCode, options?: WaitOptions): Promise<string>;
  /**
   * Starts a job in a session, and resolves to its id once it runs. It goes on when this client leaves.
   *
   * @example
   * ```ts
   * const id = await tool.submit('source place_and_route.tcl');
   * await tool.detach();
   * // Later, in any process:
   * await using later = await attachTool('cpu.session');
   * const { value, output } = await later.result(id);
   * ```
   */
  submit(script: string | TclCode): Promise<string>;
  /** Waits for a job, and gives what `run` would have given. The session then forgets the job. */
  result(id: string, options?: RunOptions): Promise<{ value: TclValue; output: string }>;
  /** The tool's commands as methods. */
  methods<Name extends string = string>(): Methods<Name>;
  /** Makes a Tcl command of a function, which may call the tool in turn. What it throws becomes a Tcl error. */
  expose(
    name: string,
    command: (...args: TclValue[]) => TclArgument | void | Promise<TclArgument | void>,
  ): Promise<void>;
  /** Resolves to a command prefix with which Tcl's `chan push` puts this layer on a Tcl channel. */
  exposeTransform(transform: Transform): Promise<readonly string[]>;
  /** Resolves to the name of a binary Tcl channel that reads and writes this one. Tcl's `close` closes both. */
  exposeChannel(channel: Channel): Promise<string>;
  /** Stops the running call or job, and keeps the tool and its state. Resolves when that call has ended. */
  interrupt(): Promise<void>;
  /** Leaves an `interactive` tool at its prompt, and resolves when the user has quit it. */
  interact(): Promise<void>;
  /** Runs the earlier calls and quits the tool, killing it after `closeTimeoutMs`. Rejects unless its status is zero. */
  close(): Promise<void>;
  /** Ends the tool at once. The calls that are left reject. */
  kill(): Promise<void>;
  /** Leaves a tool that has a session running, for the next client. For such a tool `await using` does this too. */
  detach(): Promise<void>;
}
