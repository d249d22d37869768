/** The kinds of {@link ChannelError}. */
export type ErrorCode =
  'CLOSED' | 'MODE' | 'UNSUPPORTED' | 'BAD_DATA' | 'TRUNCATED' | 'TOO_LARGE' | 'TIMEOUT' | 'HANDLER' | 'DEAD';

/** A fault in the data or in the use of a channel. `code` says which kind, and `layer` whose it is. */
export class ChannelError extends Error {
  override readonly name: string = 'ChannelError';
  readonly code: ErrorCode;
  /** The layer at fault, filled in by the channel. */
  declare readonly layer?: string;
  /** The method at fault, filled in by the channel. */
  declare readonly method?: string;
  /** Where in the input a framing or parser met the fault: at the bad byte if it knows that, or else at the message. */
  declare readonly offset?: number;

  constructor(code: ErrorCode, message: string, options?: ErrorOptions & { offset?: number }) {
    super(message, options);
    this.code = code;
    if (options?.offset !== undefined) Object.assign(this, { offset: options.offset });
  }
}

/** Has an error say which message it is about, unless it has a place already. */
export function locate<E>(error: E, offset: number): E {
  if (!(error instanceof ChannelError) || error.offset !== undefined || error.layer !== undefined)
    return error;
  return Object.assign(error, { offset, message: `${error.message} (at offset ${offset})` });
}

export function beforeStart(position: number): ChannelError {
  return new ChannelError('UNSUPPORTED', `cannot seek to ${position}, which is before the start`);
}
