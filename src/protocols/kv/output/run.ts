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
    if (marked)
      await abortable(
        transcript.complete.then(() => demux.catchUp()),
        signal,
      );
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
    // One ToolExitError rejects every call, and the first of them is the one that was running.
    const takesOutput = error instanceof TclError || (error instanceof ToolExitError && !error.output);
    throw takesOutput && error !== signal?.reason
      ? Object.assign(error, { output: printed.toString() })
      : error;
  } finally {
    demux.release(transcript);
  }
}

/** Throws the first printed line that the tool's preset knows as an error. */
export function checkOutput({ value, output }: Run, errors: RegExp): void {
  const line = output.split(/\r?\n/).find((each) => each.search(errors) >= 0);
  if (line === undefined) return;
  value[Symbol.dispose]();
  throw Object.assign(new TclError(line, { errorCode: ['CHANSTACK', 'STRICT'] }), { output });
}
