import type { ChannelError } from '../../channel/index.js';
import { hasCode } from '../../helpers/errors.js';

/** Why there is no value: the answer was a failure, the server's timeout passed, or it is `unbound`. */
export type SkillErrorCode = 'FAILURE' | 'TIMEOUT' | 'UNBOUND';

/** SKILL gave no value. A lost server is a ChannelError with the code `CLOSED`. */
export class SkillError extends Error {
  override readonly name: string = 'SkillError';
  readonly code: SkillErrorCode;

  constructor(message?: string, options?: ErrorOptions & { code?: SkillErrorCode }) {
    super(message, options);
    this.code = options?.code ?? 'FAILURE';
  }
}

/** Whether a message was at fault, rather than the connection. */
export function isRefusal(error: unknown): error is ChannelError {
  return hasCode(error, 'BAD_DATA') || hasCode(error, 'TOO_LARGE');
}
