import type { WaitOptions } from '../../channel/index.js';
import { warnOfUnknown } from '../../helpers/options.js';
import type { TclArgument } from './format.js';
import type { TclValue } from './value.js';

/** A Tcl interpreter elsewhere: a child tool or a comm peer. Scripts run at global level. */
export interface Interpreter extends AsyncDisposable {
  /** True once it is closed or gone. */
  readonly closed: boolean;
  /** Resolves to the script's result, or rejects with a `TclError`. */
  eval(script: string, options?: WaitOptions): Promise<TclValue>;
  /** Each argument arrives as exactly one word, unchanged. */
  call(command: string, ...args: TclArgument[]): Promise<TclValue>;
  /** Lets go of the interpreter, as `await using` does. */
  close(): Promise<void>;
}

/** What `new TclError` takes besides the message. */
export interface TclErrorDetails {
  /** By default `['NONE']`. */
  errorCode?: readonly string[] | undefined;
  /** By default the message. */
  errorInfo?: string | undefined;
  /** By default 1. */
  returnCode?: number | undefined;
}

/** The script ended with a code other than ok or return. A lost peer is a ChannelError with the code `CLOSED`. */
export class TclError extends Error {
  override readonly name: string = 'TclError';
  /** Tcl's `errorCode`, such as `['ARITH', 'DIVZERO', 'divide by zero']`; by default `['NONE']`. */
  readonly errorCode: readonly string[];
  /** Tcl's stack trace; by default the message. */
  readonly errorInfo: string;
  /** What `catch` returns: 1 for an error, 3 for `break`, 4 for `continue`, or a script's own code. */
  readonly returnCode: number;
  /** What the script printed, if it was given to a tool's `run` or `capture`. */
  declare readonly output?: string;

  constructor(message: string, details: TclErrorDetails = {}) {
    super(message);
    warnOfUnknown('TclError', details, [
      'errorCode',
      'errorInfo',
      'returnCode',
    ] satisfies (keyof TclErrorDetails)[]);
    this.errorCode = details.errorCode ?? ['NONE'];
    this.errorInfo = details.errorInfo ?? message;
    this.returnCode = details.returnCode ?? 1;
  }
}
