import { randomUUID } from 'node:crypto';
import { type Channel, checkPushable, type Transform } from '../../../channel/index.js';
import { checkAwaited } from '../../../helpers/options.js';
import type { TclArgument } from '../../tcl/format.js';
import { TclValue } from '../../tcl/value.js';
import { ChannelHandler } from './channel.js';
import type { Answer, Handler } from './handler.js';
import { TransformHandler } from './transform.js';

export type ExposedFunction = (...args: TclValue[]) => Answer;

/** What one client has offered to Tcl. Each thing has a key, which Tcl sends with its requests. */
export class Exposed {
  readonly #askBridge: (words: readonly TclArgument[]) => Promise<string>;
  readonly #handlers = new Map<string, Handler>();
  /** The key of each function, by its name in Tcl. */
  readonly #keys = new Map<string, string>();

  constructor(askBridge: (words: readonly TclArgument[]) => Promise<string>) {
    this.#askBridge = askBridge;
  }

  async addFunction(name: string, command: ExposedFunction): Promise<void> {
    if (typeof name !== 'string' || name === '' || typeof command !== 'function') {
      throw new TypeError("expose needs a command's name and a function");
    }
    const key = randomUUID();
    const replaced = this.#keys.get(name);
    this.#keys.set(name, key);
    await this.#add(key, { serve: (args) => command(...args) }, ['::chanstack::expose', name, key]);
    if (replaced) this.#handlers.delete(replaced);
  }

  async addTransform(transform: Transform, maxSize: number): Promise<readonly string[]> {
    checkPushable(transform);
    if ((transform.kind as string) === 'framing')
      throw new TypeError('a Tcl channel carries bytes, not messages');
    const key = randomUUID();
    const command = await this.#add(key, new TransformHandler(transform, maxSize), [
      'namespace',
      'which',
      '::chanstack::transform',
    ]);
    return [command, key];
  }

  async addChannel(channel: Channel): Promise<string> {
    checkAwaited('exposeChannel', channel);
    if (typeof channel?.copyTo !== 'function') throw new TypeError('exposeChannel needs a channel');
    const key = randomUUID();
    const mode = [...(channel.readable ? ['read'] : []), ...(channel.writable ? ['write'] : [])];
    const handler = new ChannelHandler(channel, () => this.#handlers.delete(key));
    return this.#add(key, handler, ['::chanstack::expose_channel', key, mode]);
  }

  serve([key = '', ...args]: string[], signal: AbortSignal): Answer {
    const handler = this.#handlers.get(key);
    if (!handler) throw new Error('the program that exposed this has left the session');
    return handler.serve(
      args.map((text) => new TclValue(text)),
      signal,
    );
  }

  /** The tool has gone, or this client has left it. */
  async release(): Promise<void> {
    const handlers = [...this.#handlers.values()];
    this.#handlers.clear();
    await Promise.allSettled(handlers.map((handler) => handler.release?.()));
  }

  async #add(key: string, handler: Handler, words: readonly TclArgument[]): Promise<string> {
    this.#handlers.set(key, handler);
    try {
      return await this.#askBridge(words);
    } catch (error) {
      this.#handlers.delete(key);
      throw error;
    }
  }
}
