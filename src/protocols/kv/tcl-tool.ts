import type { Channel, Transform, WaitOptions } from '../../channel/index.js';
import type { TclArgument } from '../tcl/format.js';
import type { Interpreter } from '../tcl/interpreter.js';
import type { TclValue } from '../tcl/value.js';
import type { Hello } from './messages.js';
import type { Methods, TclResult } from './result.js';

/** A running Tcl tool. Calls run in the order in which they were made, at global level. */
export interface TclTool extends Interpreter {
  /** The tool's process, or that of its launcher or its ssh. */
  readonly pid: number;
  /** What the tool said of itself when it started, or when this client attached. */
  readonly hello: Hello;
  /** Resolves to the script's result, or rejects with a `TclError`. After an abort the script runs on. */
  eval(script: string, options?: WaitOptions): Promise<TclResult>;
  /** Each argument arrives as exactly one word. A result of this tool's arrives as the very same value. */
  call(command: string, ...args: TclArgument[]): Promise<TclResult>;
  /**
   * `eval`, with everything that this call printed to stdout and stderr. An error from it has `output` too.
   * With `strict`, a printed error rejects the call although the script succeeded.
   */
  run(
    script: string,
    options?: WaitOptions & { strict?: boolean },
  ): Promise<{ value: TclResult; output: string }>;
  /** Runs a script and resolves to what it printed to stdout, which is kept from `output`. */
  capture(script: string, options?: WaitOptions): Promise<string>;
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
  /** Makes the running call reject, and keeps the tool and its state. Resolves when that call has ended. */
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
