import { ChannelError } from '../../channel/index.js';

/** The tool has gone, or did not exit cleanly. Its code is `CLOSED`. */
export class ToolExitError extends ChannelError {
  override readonly name: string = 'ToolExitError';
  /** The exit status. Null after a signal, or if the connection was lost while the process lived on. */
  readonly status: number | null;
  /** The signal that killed the process, such as `SIGKILL`, or null. */
  readonly signal: string | null;
  /** What a `run` or `capture` had printed when the tool ended under it. */
  declare readonly output?: string;

  constructor(
    message: string,
    details: { status?: number | null; signal?: string | null; cause?: unknown } = {},
  ) {
    super('CLOSED', message, details.cause === undefined ? undefined : { cause: details.cause });
    this.status = details.status ?? null;
    this.signal = details.signal ?? null;
  }
}
