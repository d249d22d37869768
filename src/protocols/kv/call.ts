import { abortable, deferred, onAbort } from '../../helpers/waiting.js';
import { type AsyncContext, currentContext } from './async-context.js';
import type { CallKind } from './messages.js';
import type { TclResult } from './result.js';

export interface CallOptions extends CallKind {
  signal?: AbortSignal | undefined;
  /** Tcl code that runs first and is not logged. */
  preamble?: string;
  /** Hears that the bridge has printed the markers. */
  onMarked?(): void;
}

/** One script on its way to the tool, and whoever waits for its result. */
export class Call {
  readonly script: string;
  readonly options: CallOptions;
  readonly context: AsyncContext | undefined = currentContext();
  /** Taken when the call is made, so that no result is freed ahead of an earlier call that uses it. */
  releases: string;
  /** A call is `abandoned` once nobody waits for it. One that is `interrupted` rejects, however it ends. */
  state: 'awaited' | 'interrupted' | 'abandoned' = 'awaited';
  readonly #outcome = deferred<TclResult>();
  #stopListening: (() => void) | undefined;

  constructor(script: string, releases: string, options: CallOptions) {
    this.script = script;
    this.releases = releases;
    this.options = options;
    if (options.signal) this.#stopListening = onAbort(options.signal, (reason) => this.reject(reason));
  }

  get result(): Promise<TclResult> {
    return this.#outcome.promise;
  }

  /** No less than the bytes of its record: a character takes up to four in base64. */
  get size(): number {
    return 4 * (this.script.length + (this.options.preamble?.length ?? 0)) + 2 * this.releases.length + 128;
  }

  resolve(result: TclResult, after?: Promise<void>): void {
    this.#settle(() => this.#outcome.resolve(result), after);
  }

  reject(error: unknown, after?: Promise<void>): void {
    if (this.state !== 'abandoned') this.#settle(() => this.#outcome.reject(error), after);
  }

  #settle(tell: () => void, after: Promise<void> | undefined): void {
    this.#stopListening?.();
    this.state = 'abandoned';
    if (after) abortable(after, this.options.signal).then(tell, this.#outcome.reject);
    else tell();
  }
}
