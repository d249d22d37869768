import type { ProtocolOptions, TcpAddress, WaitOptions } from '../../channel/index.js';

/** How `startTool` starts a tool. `attachTool` heeds those that concern the client. */
export interface ToolOptions extends WaitOptions, ProtocolOptions {
  /** The program to run in place of the preset's, such as `/opt/yosys/bin/yosys`. */
  command?: string | undefined;
  /** Further arguments, after the preset's own flags. */
  extraArgs?: readonly string[] | undefined;
  /** The tool's working folder; with `ssh`, on that host. */
  cwd?: string | undefined;
  /** The tool's whole environment; by default this process's. With `ssh` it is added to the login's. */
  env?: NodeJS.ProcessEnv | undefined;
  /** Goes in front of the tool's command line, as in `['srun']`. With `ssh` it runs on that host. */
  launcher?: readonly string[] | undefined;
  /** The arguments of ssh, ending in the host. */
  ssh?: readonly string[] | undefined;
  /** By default `'fifo'`; `'stdio'` with `ssh` or `session`, and `'socket'` on macOS and Windows. */
  transport?: 'fifo' | 'socket' | 'stdio' | undefined;
  /** Runs Tcl's event loop between calls, so that timers fire and windows answer. */
  events?: boolean | undefined;
  /** A file through which `attachTool` finds the tool, which then outlives this process. Implies `events`. */
  session?: string | undefined;
  /** With `session` and `ssh`: the tool lives on that host by itself, and outlives the link. */
  durable?: boolean | undefined;
  /** A deadline for the tool's whole life. When it passes, the tool is ended. */
  timeoutMs?: number | undefined;
  /** A file on this host to which all of the tool's output is appended. */
  logFile?: string | undefined;
  /** Where the socket listens; by default on a free loopback port. */
  address?: Partial<TcpAddress> | undefined;
  /** What the tool connects to, if it knows `address` by another name or port. */
  connectTo?: Partial<TcpAddress> | undefined;
  /** Where the private folder is made. Over FIFOs and the socket, the tool must see it under the same path. */
  folder?: string | undefined;
  /** A Tcl script to run in place of the package's own bridge. */
  script?: string | undefined;
  /** Where the tool's stdout and stderr go; by default to this process's. */
  output?: ToolOutput | undefined;
  /** Hears of each command and its outcome. True prints the commands and errors to stderr. */
  log?: boolean | ((entry: LogEntry) => void) | undefined;
  /** Gives the tool this process's stdin and terminal, and allows `interact`. */
  interactive?: boolean | undefined;
  /** `'inherit'` lets the tool read this process's stdin, over FIFOs or the socket. By default its stdin is empty. */
  stdin?: 'inherit' | 'ignore' | undefined;
  /** Makes `close` and `detach` wait for earlier calls without limit, and only then start `closeTimeoutMs`. */
  closeAfterCalls?: boolean | undefined;
  /** How long `close` waits, for earlier calls too, before it kills the tool; 5,000 by default. */
  closeTimeoutMs?: number | undefined;
  /** The most bytes in one record from the tool, and in one call's output; 64 MiB by default. */
  maxSize?: number | undefined;
}

/** Where a tool's stdout and stderr go. A function is awaited before it gets more. */
export type ToolOutput =
  'inherit' | 'ignore' | NodeJS.WritableStream | ((text: string, stream: 'stdout' | 'stderr') => unknown);

/** One command, or how it ended. */
export interface LogEntry {
  readonly kind: 'command' | 'result' | 'error';
  /** The script, the result or the error's message. */
  readonly text: string;
}
