import type { Framing } from '../../channel/index.js';
import { type Deferred, deferred } from '../../helpers/waiting.js';
import { formatList } from '../tcl/format.js';
import { formatMessage } from './framing.js';

/** The check is a request whose id ends in a `\U` escape. Its reply, even an error, shows how the peer has read that escape. */
const ID_PREFIX = 'unicode-';
const WIDE_CHARACTER = /[\ud800-\udbff][\udc00-\udfff]/;
const CHECK: string[] = [];

export const isVersionCheck = (id: string): boolean => id.startsWith(ID_PREFIX);

/**
 * No one way to write a character beyond U+FFFF suits both Tcl 8 and Tcl 9, and the hello does not tell them apart.
 * So the first message with such a character waits, with all after it, until the peer has shown which it is.
 */
export class VersionCheck {
  readonly #probe: string;
  readonly #write: (message: string[]) => Promise<void>;
  #version: 8 | 9 | undefined;
  #pending: Deferred<void> | undefined;

  constructor(version: 8 | 9 | undefined, probe: string, write: (message: string[]) => Promise<void>) {
    this.#version = version;
    this.#probe = probe;
    this.#write = write;
  }

  /** Resolves when no message waits for the check. */
  get done(): Promise<void> | undefined {
    return this.#pending?.promise;
  }

  /** The `write` of the connection's framing. */
  readonly format: Framing<string[]>['write'] = (message) => {
    if (message !== CHECK) return formatMessage(message, this.#version ?? 8);
    return `{send ${ID_PREFIX}\\U0001F600 ${formatList([[this.#probe]])}}\n`;
  };

  send(message: string[]): Promise<void> {
    if (!this.#version && !this.#pending && message.some((word) => WIDE_CHARACTER.test(word))) {
      this.#pending = deferred();
      // This runs just before the messages that wait, so no later one can overtake them.
      void this.#pending.promise.then(() => {
        this.#pending = undefined;
      });
      this.#write(CHECK).catch(() => this.finish());
    }
    return this.#pending ? this.#pending.promise.then(() => this.#write(message)) : this.#write(message);
  }

  /** Call it with the id of the check's reply, or with none if no reply can come. */
  finish(id = ''): void {
    this.#version ??= WIDE_CHARACTER.test(id) ? 9 : 8;
    this.#pending?.resolve();
  }
}
