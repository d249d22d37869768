import { attempt } from '../../helpers/errors.js';
import { TclError } from './interpreter.js';
import { parseList } from './parse.js';

/** How a script ended, as a peer reports it. `errorCode` is the text of a list. */
export interface Outcome {
  code: number;
  result: string;
  errorCode?: string | undefined;
  errorInfo?: string | undefined;
}

/** The error that an outcome stands for, or undefined if its code is ok (0) or return (2). */
export function errorOf({ code, result, errorCode, errorInfo }: Outcome): TclError | undefined {
  if (code === 0 || code === 2) return undefined;
  if (code !== 1) return new TclError(result || describeCode(code), { returnCode: code });
  return new TclError(result, {
    errorCode: errorCode ? parseErrorCode(errorCode) : undefined,
    errorInfo: errorInfo || undefined,
  });
}

function describeCode(code: number): string {
  if (code === 3) return 'invoked "break" outside of a loop';
  if (code === 4) return 'invoked "continue" outside of a loop';
  return `command returned bad code: ${code}`;
}

/** A script may set the variable to anything, and that must not hide the error itself. */
function parseErrorCode(errorCode: string): string[] {
  return attempt(() => parseList(errorCode)) ?? [errorCode];
}

/**
 * Gives a TclError from `call` the stack of whoever awaits it. Its own would show only the loop that read the answer.
 * Taking a stack when the call is made would cost every call several microseconds.
 */
export function withCaller<T>(call: Promise<T>): Promise<T> {
  return call.catch(retrace);
}

function retrace(error: unknown): never {
  if (error instanceof TclError) Error.captureStackTrace(error, retrace);
  throw error;
}
