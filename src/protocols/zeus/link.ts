import {
  ChannelError,
  type MaybePromise,
  type Messages,
  type ProtocolOptions,
  type WaitOptions,
} from '../../channel/index.js';
import { excerpt, isPeerGone, messageOf } from '../../helpers/errors.js';
import { ignore } from '../../helpers/waiting.js';
import type { DescriptorChannel } from './descriptor-channel.js';
import { zeusFraming } from './framing.js';

/** The socket's name in a project's folder, as Zeus has it. */
export const SOCKET_NAME = '.zeus.sock';

/** The socket on which the master listens. */
export function socketPath(path?: string): string {
  return path ?? (process.env.ZEUSSOCK || SOCKET_NAME);
}

const MAX_MESSAGE_SIZE = 64 * 1024;
/** Cuts an answer into messages that fit, between whole characters. */
const ANSWER_FRAGMENT = /.{1,8192}/gsu;
const MAX_ANSWER_LENGTH = 16 * 1024 * 1024;

function unexpected(what: string, message: string): ChannelError {
  return new ChannelError('BAD_DATA', `expected ${what}, but got ${excerpt(message)}`);
}

/** The form of one message of the handshake. The groups of `pattern` are its fields. */
interface Form {
  what: string;
  pattern: RegExp;
}

const request: Form = {
  what: 'a request, T:<count>:<pid>:<command>',
  pattern: /^T:(\d{1,9}):(\d{1,9}):(.*)$/s,
};

/** The messages that can be expected, each with its description for an error. */
export const forms = {
  request,
  commandName: { what: 'a command, C:<command>', pattern: /^C:(.*)$/s },
  argumentCount: { what: '<pid>:<count>', pattern: /^(\d{1,9}):(\d{1,9})$/ },
  commandPid: { what: 'a pid, P:<pid>:<parent>:', pattern: /^P:(\d{1,9}):\d+:/ },
  // Never 1: its process group, -1, would mean every process.
  pid: { what: 'a pid', pattern: /^(0|[2-9]|[1-9]\d{1,8})$/ },
  status: { what: 'an exit status', pattern: /^(1?\d?\d|2[0-4]\d|25[0-5])$/ },

  // The rest are ours, and unknown to Zeus.
  opening: {
    what: request.what,
    pattern: new RegExp(`^A:(here|status|restart|stop)$|${request.pattern.source}`, 's'),
  },
  agreement: { what: 'A:OK', pattern: /^A:OK$/ },
  answer: { what: 'an answer', pattern: /^([JR]):(.*)$/s },
  loading: { what: 'a report on the preload', pattern: /^([FTNR]):(.*)$/s },
  update: { what: 'U:', pattern: /^U:$/ },
  place: { what: 'where to run', pattern: /^W:(caller|master)$/ },
} satisfies Record<string, Form>;

/** Whether this error only says that the other side has gone. */
export function isHangUp(error: unknown): boolean {
  return isPeerGone(error, 'CLOSED');
}

/** For a `catch`: says what the loss of the other side means. */
export function explainHangUp(message: string): (cause: unknown) => never {
  return (cause) => {
    throw isHangUp(cause) ? new ChannelError('CLOSED', message, { cause }) : cause;
  };
}

/** One connection of the handshake, whose steps are numbered in docs/reference/zeus.md. */
export class Link {
  readonly channel: DescriptorChannel;
  readonly #messages: Messages<string>;

  private constructor(channel: DescriptorChannel, messages: Messages<string>) {
    this.channel = channel;
    this.#messages = messages;
  }

  static async over(channel: DescriptorChannel, { prepare }: ProtocolOptions = {}): Promise<Link> {
    await prepare?.(channel);
    return new Link(channel, await channel.push(zeusFraming({ maxSize: MAX_MESSAGE_SIZE })));
  }

  /** Sends a message, then each descriptor with a NUL of its own, since Zeus takes only one at a time. */
  async send(message: string, descriptors: readonly number[] = []): Promise<void> {
    await this.#messages.send(message);
    for (const fd of descriptors) {
      this.channel.base.attach(fd);
      await this.#messages.send('');
    }
  }

  /** Sends the messages in as few writes as it can. */
  async sendAll(messages: readonly string[]): Promise<void> {
    for (const message of messages) await this.#messages.write(message);
    await this.channel.flush();
  }

  /** Sends the result of `work` as JSON, or else why it failed. */
  async answer(work: () => MaybePromise<unknown>): Promise<void> {
    let messages: string[];
    try {
      const fragments = JSON.stringify(await work()).match(ANSWER_FRAGMENT) ?? [];
      messages = [...fragments.map((fragment) => `J:${fragment}`), 'R:OK'];
    } catch (error) {
      messages = [`R:${messageOf(error)}`];
    }
    await this.sendAll(messages);
  }

  /** The other end of `answer`. */
  async expectAnswer(options?: WaitOptions): Promise<unknown> {
    for (let json = ''; json.length <= MAX_ANSWER_LENGTH; ) {
      const [kind, text] = await this.expect(forms.answer, options);
      if (kind === 'J') json += text;
      else if (text === 'OK') return JSON.parse(json);
      else throw new Error(text);
    }
    throw new ChannelError('TOO_LARGE', `an answer is over ${MAX_ANSWER_LENGTH} characters`);
  }

  /** The fields of the next message that is not empty, which must have this form. */
  async expect({ what, pattern }: Form, options?: WaitOptions): Promise<string[]> {
    let message = '';
    while (message === '') message = await this.#next(what, options);
    const match = pattern.exec(message);
    if (!match) throw unexpected(what, message);
    return match.slice(1);
  }

  /** Adds the arguments, stdin-and-stdout and stderr descriptors to `owned` as they come. */
  async expectDescriptors(owned: number[], options?: WaitOptions): Promise<[number, number, number]> {
    const next = async (): Promise<number> => {
      for (;;) {
        const fd = this.channel.base.take();
        if (fd !== undefined) {
          owned.push(fd);
          return fd;
        }
        const message = await this.#next('a descriptor', options);
        if (message !== '') throw unexpected('a descriptor', message);
      }
    };
    return [await next(), await next(), await next()];
  }

  /** Resolves when the connection is over, whatever the cause. Messages until then are dropped. */
  ended(): Promise<void> {
    return this.#messages.forEach(ignore).catch(ignore);
  }

  async #next(what: string, options?: WaitOptions): Promise<string> {
    const message = await this.#messages.receive({ signal: options?.signal });
    if (message === null) throw new ChannelError('CLOSED', `expected ${what}, but the connection ended`);
    return message;
  }
}
