import { randomInt } from 'node:crypto';
import { ChannelError } from '../../channel/index.js';
import { abortable, ignore } from '../../helpers/waiting.js';
import { formatWord, type TclArgument } from '../tcl/format.js';
import { TclError } from '../tcl/interpreter.js';
import { TclValue } from '../tcl/value.js';
import type { CallOptions } from './call.js';
import { ToolExitError } from './errors.js';
import type { Session } from './launch/launch.js';
import type { Demultiplexer } from './output/demultiplexer.js';
import { withOutput } from './output/run.js';
import type { TclResult } from './result.js';

type Send = (script: string, options: CallOptions) => Promise<TclResult>;

/** The client's side of tcl/jobs.tcl. */
export class Jobs {
  readonly #session: Session;
  readonly #demux: Demultiplexer;
  readonly #send: Send;

  constructor(session: Session, demux: Demultiplexer, send: Send) {
    this.#session = session;
    this.#demux = demux;
    this.#send = send;
  }

  async submit(script: string): Promise<string> {
    // The id is also the number of the job's markers. It is random, so that none from an earlier session fits.
    const markers = this.#demux.markersFor(randomInt(1e11, 1e12));
    using receipt = await this.#send(script, { markers, isJob: true }).catch(translate);
    return receipt.text;
  }

  async result(id: string, signal: AbortSignal | undefined): Promise<{ value: TclValue; output: string }> {
    if (typeof id !== 'string') throw new TypeError(`a job's id must be a string, not ${typeof id}`);
    const ask = async (...words: TclArgument[]): Promise<TclValue> => {
      using answer = await this.#send(words.map(formatWord).join(' '), { signal }).catch(translate);
      return new TclValue(answer.text);
    };
    // The job is forgotten only once everything is here, so that a lost link loses nothing.
    const forget = (): void =>
      void this.#send(`::chanstack::jobs::forget ${formatWord(id)}`, {}).catch(ignore);
    const isFinal = (error: unknown): boolean => !signal?.aborted && !(error instanceof ToolExitError);
    const fetchOutcome = (): Promise<TclValue | TclError> =>
      ask('::chanstack::jobs::result', id).catch((error: unknown) => {
        if (error instanceof TclError && isFinal(error)) return error;
        throw error;
      });
    try {
      let outcome = await fetchOutcome();
      // An interrupt may have hit only this call, and not the job.
      if (outcome instanceof TclError && outcome.errorCode[1] === 'CANCEL') outcome = await fetchOutcome();
      const output = await abortable(this.#session.jobOutput(id, ask), signal);
      if (outcome instanceof TclError) throw withOutput(outcome, output);
      forget();
      return { value: outcome, output };
    } catch (error) {
      if (isFinal(error)) forget();
      throw error;
    }
  }
}

/** The bridge's own refusals are no errors of the user's script. */
function translate(error: unknown): never {
  const [source, code] = error instanceof TclError ? error.errorCode : [];
  if (source !== 'CHANSTACK') throw error;
  const { message } = error as TclError;
  if (code === 'TOO_LARGE') throw new ChannelError(code, message);
  throw code === 'ENOENT' ? Object.assign(new Error(message), { code }) : error;
}
