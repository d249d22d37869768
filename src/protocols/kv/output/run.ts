import { abortable, ignore } from '../../../helpers/waiting.js';
import { TclError } from '../../tcl/interpreter.js';
import type { CallOptions } from '../call.js';
import { ToolExitError } from '../errors.js';
import type { TclResult } from '../result.js';
import type { Demultiplexer } from './demultiplexer.js';

export interface Run {
  value: TclResult;
  output: string;
}

/** Makes a call through `send`, and waits for all of its output as well. */
export async function runMarked(
  demux: Demultiplexer,
  send: (options: CallOptions) => Promise<TclResult>,
  { captures, signal }: { captures: boolean; signal: AbortSignal | undefined },
): Promise<Run> {
  const transcript = demux.collect(captures);
  let marked = false;
  const onMarked = (): void => {
    marked = true;
  };
  try {
    const [outcome] = await Promise.allSettled([send({ signal, markers: transcript.markers, onMarked })]);
    // Over ssh, the end of stderr may come after the answer.
    if (marked) {
      const written = transcript.complete.then(() => demux.catchUp());
      await abortable(written, signal);
    }
    const printed = transcript.bytes();
    if (outcome.status === 'fulfilled') {
      const fault = transcript.fault ?? (!marked && new TclError('a script has closed stdout or stderr'));
      if (!fault) return { value: outcome.value, output: printed.toString() };
      outcome.value[Symbol.dispose]();
      throw fault;
    }
    const error: unknown = outcome.reason;
    // The caller gets the error in place of the text, which may explain it.
    if (captures && printed.length > 0) await abortable(demux.show(printed), signal).catch(ignore);
    throw error;
  } catch (error) {
    throw withOutput(error, transcript.bytes().toString());
  } finally {
    demux.release(transcript);
  }
}

/** One exit or one abort may reject many calls. The first of them is the one that was running, so its output stays. */
export function withOutput(error: unknown, output: string): unknown {
  if (typeof error === 'object' && error !== null && !(error as { output?: unknown }).output) {
    // This does not throw if an abort's reason is frozen.
    Reflect.set(error, 'output', output);
  }
  return error;
}

/** Rejects with the first printed line that the tool's preset knows as an error, if `work` seems to have succeeded. */
export async function strictly<T extends { value: object; output: string }>(
  work: Promise<T>,
  errors: RegExp,
): Promise<T> {
  const printedError = (output = ''): TclError | undefined => {
    const line = output.split(/\r?\n/).find((each) => each.search(errors) >= 0);
    if (line === undefined) return undefined;
    return Object.assign(new TclError(line, { errorCode: ['CHANSTACK', 'STRICT'] }), { output });
  };
  const run = await work.catch((error: unknown) => {
    // A script that ends with `exit` claims success too.
    throw (error instanceof ToolExitError && error.status === 0 && printedError(error.output)) || error;
  });
  const error = printedError(run.output);
  if (!error) return run;
  (run.value as Partial<Disposable>)[Symbol.dispose]?.();
  throw error;
}
