import { ChannelError, type WaitOptions } from '../../channel/index.js';
import { messageOf } from '../../helpers/errors.js';
import { checkInteger, warnOfUnknown } from '../../helpers/options.js';
import {
  abortable,
  Condition,
  type Deferred,
  deferred,
  ignore,
  MAX_TIMER_MS,
  onAbort,
  within,
} from '../../helpers/waiting.js';
import type { ToolOptions } from './options.js';
import type { Tool } from './presets.js';
import type { RunningTool } from './running-tool.js';
import { startTool } from './start.js';
import type { TclTool } from './tcl-tool.js';

/** The options of {@link startPool}. Those of a tool apply to each of its tools. */
export interface PoolOptions extends ToolOptions {
  /** The most tools that run at once. */
  size: number;
  /** Prepares each new tool, before its first job. */
  setup?: ((tool: TclTool) => unknown) | undefined;
  /** Further options for the tool in that place, such as a host. Places count from 0. */
  optionsFor?: ((index: number) => ToolOptions) | undefined;
}

/** The options of a pool's `use`. */
export interface UseOptions extends WaitOptions {
  /** A job that has had its tool for this long rejects, and the tool is killed. */
  timeoutMs?: number | undefined;
}

/** Tools that are kept running, and lent to one job at a time. */
export interface ToolPool extends AsyncDisposable {
  /** Runs `job` with the next free tool, and resolves to what it returns. A tool that dies fails only its own job. */
  use<T>(job: (tool: TclTool) => T | Promise<T>, options?: UseOptions): Promise<T>;
  /** Runs the earlier jobs, and closes every tool. */
  close(): Promise<void>;
}

interface Job extends UseOptions {
  readonly work: (tool: TclTool) => unknown;
  readonly outcome: Deferred<unknown>;
}

const MIN_RETRY_MS = 1000;
const MAX_RETRY_MS = 60_000;

/**
 * Starts `size` tools, and resolves when the pool can take jobs. It rejects if none of them starts.
 *
 * @example
 * ```ts
 * await using pool = await startPool('tclsh', { size: 2, setup: (tool) => tool.eval('source model.tcl') });
 * const delays = await Promise.all([8, 16, 32].map((width) => pool.use((tool) => tool.call('delay', width))));
 * ```
 */
export async function startPool(tool: Tool, options: PoolOptions): Promise<ToolPool> {
  const { size, setup, optionsFor, signal, ...common } = options;
  const places = Array.from({ length: checkInteger('size', size, 1) }, (_, index) =>
    placeOptions({ ...common, ...optionsFor?.(index) }),
  );
  signal?.throwIfAborted();
  const pool = new Pool(tool, places, setup);
  try {
    await abortable(pool.started(), signal);
    return pool;
  } catch (error) {
    await pool.close();
    throw error;
  }
}

function placeOptions(options: ToolOptions): ToolOptions {
  if (options.session !== undefined || options.interactive) {
    throw new RangeError("a pool's tools can have no session, and cannot be interactive");
  }
  // A launcher may put the tool on another node, and only stdio gets there by itself.
  const needsStdio = options.launcher?.length && options.script === undefined && process.platform !== 'win32';
  return { ...options, transport: options.transport ?? (needsStdio ? 'stdio' : undefined) };
}

class Pool implements ToolPool {
  readonly #tool: Tool;
  readonly #places: readonly ToolOptions[];
  readonly #setup: PoolOptions['setup'];
  /** By place: it is starting a tool, has one, or has failed to start one. */
  readonly #states: ('starting' | 'ready' | { error: unknown })[];
  /** A set keeps its order, and lets an aborted job leave at once. */
  readonly #waiting = new Set<Job>();
  readonly #changed = new Condition();
  /** Aborts the starts that no job is left for. */
  readonly #drained = new AbortController();
  readonly #served: Promise<unknown>;
  #stage: 'starting' | 'open' | 'closing' = 'starting';

  constructor(tool: Tool, places: readonly ToolOptions[], setup: PoolOptions['setup']) {
    this.#tool = tool;
    this.#places = places;
    this.#setup = setup;
    this.#states = places.map(() => 'starting');
    this.#served = Promise.all(places.map((_, index) => this.#serve(index)));
  }

  /** A scheduler may hold some tools back for hours, so those behind a launcher are not waited for once one tool runs. */
  async started(): Promise<void> {
    const isAwaited = (index: number): boolean =>
      this.#states[index] === 'starting' &&
      !(this.#places[index]?.launcher?.length && this.#states.includes('ready'));
    while (this.#places.some((_, index) => isAwaited(index))) await this.#changed.wait();
    const [first] = this.#states;
    if (this.#hasFailed && typeof first === 'object') throw first.error;
    if (this.#stage === 'starting') this.#stage = 'open';
    for (const [index, state] of this.#states.entries())
      if (typeof state === 'object') warnOfStart(index, state.error);
  }

  async use<T>(work: (tool: TclTool) => T | Promise<T>, options: UseOptions = {}): Promise<T> {
    warnOfUnknown('use', options, ['signal', 'timeoutMs'] satisfies (keyof UseOptions)[]);
    const { signal, timeoutMs } = options;
    if (typeof work !== 'function') throw new TypeError('use needs a function that takes a tool');
    if (timeoutMs !== undefined) checkInteger('timeoutMs', timeoutMs, 1, MAX_TIMER_MS);
    if (this.#stage === 'closing') throw new ChannelError('CLOSED', 'the pool has been closed');
    const job: Job = { work, signal, timeoutMs, outcome: deferred() };
    this.#waiting.add(job);
    this.#notify();
    const stopListening = onAbort(signal, (reason) => {
      this.#waiting.delete(job);
      job.outcome.reject(reason);
      this.#notify();
    });
    return job.outcome.promise.finally(stopListening) as Promise<T>;
  }

  async close(): Promise<void> {
    this.#stage = 'closing';
    this.#notify();
    await this.#served;
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  get #hasFailed(): boolean {
    return this.#states.every((state) => typeof state === 'object');
  }

  #notify(): void {
    if (this.#stage === 'closing' && this.#waiting.size === 0) this.#drained.abort();
    this.#changed.notify();
  }

  /** Keeps one place filled until the pool has closed. */
  async #serve(index: number): Promise<void> {
    const { signal } = this.#drained;
    let retryMs = MIN_RETRY_MS;
    while (!signal.aborted) {
      const tool = await this.#start(index);
      if (tool) {
        retryMs = MIN_RETRY_MS;
        await this.#lend(tool);
        // Whatever went wrong with this tool has failed its job already.
        await tool.close().catch(ignore);
        continue;
      }
      // While other places take the jobs, a host that is down is tried less and less often.
      const isNeeded = (): boolean => signal.aborted || (this.#hasFailed && this.#waiting.size > 0);
      await within(retryMs, this.#until(isNeeded));
      await this.#until(() => signal.aborted || this.#waiting.size > 0);
      retryMs = Math.min(2 * retryMs, MAX_RETRY_MS);
    }
  }

  async #start(index: number): Promise<RunningTool | undefined> {
    const { signal } = this.#drained;
    let tool: RunningTool | undefined;
    this.#states[index] = 'starting';
    try {
      tool = (await startTool(this.#tool, { ...this.#places[index], signal })) as RunningTool;
      await abortable(Promise.resolve(this.#setup?.(tool)), signal);
      if (tool.closed) throw await tool.ended;
      this.#states[index] = 'ready';
      return tool;
    } catch (error) {
      await tool?.kill();
      this.#states[index] = { error };
      if (this.#hasFailed) {
        for (const job of this.#waiting) job.outcome.reject(error);
        this.#waiting.clear();
      } else if (this.#stage !== 'starting' && !signal.aborted) warnOfStart(index, error);
      return undefined;
    } finally {
      this.#notify();
    }
  }

  /** Runs jobs for as long as the tool is fit for them. */
  async #lend(tool: RunningTool): Promise<void> {
    for (;;) {
      await this.#until(() => this.#waiting.size > 0 || this.#stage === 'closing');
      const [job] = this.#waiting;
      if (tool.closed || (!job && this.#stage === 'closing')) return;
      // Another place has taken it.
      if (!job) continue;
      this.#waiting.delete(job);
      if (this.#stage === 'closing') this.#notify();
      await runJob(job, tool);
      // The next job would wait behind a call that this one has left running.
      if (tool.closed || !tool.isIdle) return;
    }
  }

  async #until(condition: () => boolean): Promise<void> {
    while (!condition()) await this.#changed.wait();
  }
}

async function runJob({ work, outcome, signal, timeoutMs }: Job, tool: RunningTool): Promise<void> {
  let overrun: Promise<void> | undefined;
  const stop = (reason: 'killed' | 'timeout'): void => {
    overrun ??= tool.stop('at once', reason).then(async () => outcome.reject(await tool.ended));
  };
  const timer = timeoutMs === undefined ? undefined : setTimeout(stop, timeoutMs, 'timeout');
  const stopListening = onAbort(signal, () => stop('killed'));
  // A job that catches the end of its tool has run out of time all the same.
  (async () => work(tool))().then(
    (value) => overrun ?? outcome.resolve(value),
    (error) => overrun ?? outcome.reject(error),
  );
  await outcome.promise.catch(ignore);
  clearTimeout(timer);
  stopListening();
  await overrun;
}

function warnOfStart(index: number, error: unknown): void {
  process.emitWarning(`the pool's tool ${index} did not start: ${messageOf(error)}`, {
    code: 'CHANSTACK_POOL',
  });
}
