import type { ChannelError } from '../../channel/index.js';
import { hasCode } from '../../helpers/errors.js';
import { Scanner } from './answers/scanner.js';

/** As in `("eval" 0 t nil ("*Error* eval: unbound variable" x))`, up to the message. */
const ERRSET_START = /^\("[^"]*" -?\d+ \S+ \S+ \((?=")/;

/** Why there is no value: the answer was a failure, the server's timeout passed, or it is `unbound`. */
export type SkillErrorCode = 'FAILURE' | 'TIMEOUT' | 'UNBOUND';

/** SKILL gave no value. A lost server is a ChannelError with the code `CLOSED`. */
export class SkillError extends Error {
  override readonly name: string = 'SkillError';
  readonly code: SkillErrorCode;
  /** The failure in plain words, such as `eval: unbound variable - x`. `message` is as SKILL sent it. */
  readonly reason: string;

  constructor(message?: string, options?: ErrorOptions & { code?: SkillErrorCode | undefined }) {
    super(message, options);
    this.code = options?.code ?? 'FAILURE';
    this.reason = plainWords(this.message);
    this.stack = this.stack?.replace(this.message, () => this.reason);
  }

  override toString(): string {
    return `${this.name}: ${this.reason}`;
  }
}

/** What Virtuoso would print for the list that `errset` leaves. Any other text stays as it is. */
function plainWords(message: string): string {
  const scanner = new Scanner(message);
  scanner.position = ERRSET_START.exec(message)?.[0].length ?? 0;
  if (scanner.position === 0 || !message.endsWith('))')) return message;
  try {
    const words = scanner
      .string()
      .replace(/^\*Error\*/, '')
      .trim();
    const values = message.slice(scanner.position, -2).trim();
    return values === '' ? words : `${words} - ${values}`;
  } catch {
    return message;
  }
}

/** Whether a message was at fault, rather than the connection. */
export function isRefusal(error: unknown): error is ChannelError {
  return hasCode(error, 'BAD_DATA', 'TOO_LARGE');
}
