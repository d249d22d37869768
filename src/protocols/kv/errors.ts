import { ChannelError } from '../../channel/index.js';

/**
 * Why a tool went: it exited, a `signal` from elsewhere or a crash ended it, `kill` or `close` `killed` it,
 * it ran into its `timeout`, or the `link` to it was lost.
 */
export type ExitReason = 'exit' | 'signal' | 'killed' | 'timeout' | 'link';

/** The tool has gone, or did not exit cleanly. Its code is `CLOSED`. */
export class ToolExitError extends ChannelError {
  override readonly name: string = 'ToolExitError';
  /** Only after `'link'` is it unknown whether the tool is at fault. */
  readonly reason: ExitReason;
  /** The exit status. Null after a signal, or if the link was lost. */
  readonly status: number | null;
  /** The signal that killed the process, such as `SIGKILL`, or null. */
  readonly signal: string | null;
  /** What a `run` or `capture` had printed when the tool ended under it. */
  declare readonly output?: string;

  constructor(
    message: string,
    details: {
      reason?: ExitReason | undefined;
      status?: number | null | undefined;
      signal?: string | null | undefined;
      cause?: unknown;
    } = {},
  ) {
    super('CLOSED', message, details.cause === undefined ? undefined : { cause: details.cause });
    this.status = details.status ?? null;
    this.signal = details.signal ?? null;
    this.reason = details.reason ?? (this.signal ? 'signal' : this.status === null ? 'link' : 'exit');
  }
}
