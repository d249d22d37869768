import type { Channel, Origin } from '../../../channel/index.js';
import { EMPTY } from '../../../helpers/bytes.js';
import { nextTurn } from '../../../helpers/turns.js';
import { abortable } from '../../../helpers/waiting.js';
import type { TclValue } from '../../tcl/value.js';
import type { Answer, Handler } from './handler.js';

const METHODS = ['initialize', 'finalize', 'watch', 'blocking', 'read', 'write'];

/** A read that goes on between Tcl's requests. */
interface Lookahead {
  readonly stop: AbortController;
  readonly settled: Promise<void>;
  outcome?: { data: Buffer | null } | { error: unknown };
}

/** One of our channels as the driver of a Tcl channel, as in TIP 219. */
export class ChannelHandler implements Handler {
  readonly #channel: Channel;
  readonly #onClosed: () => void;
  #blocking = true;
  #lookahead: Lookahead | undefined;

  constructor(channel: Channel, onClosed: () => void) {
    this.#channel = channel;
    this.#onClosed = onClosed;
  }

  serve([method, ...args]: TclValue[], signal: AbortSignal): Answer {
    const [first, second] = args as [TclValue, TclValue];
    switch (method?.text) {
      case 'initialize':
        return this.#channel.tell().then(
          () => [...METHODS, 'seek'],
          () => METHODS,
        );
      case 'blocking':
        this.#blocking = first.toBoolean();
        return undefined;
      case 'read':
        return this.#read(first.toNumber(), signal);
      case 'write':
        return this.#write(first.toBytes());
      case 'seek':
        return this.#seek(first.toNumber(), second.text as Origin);
      case 'ready':
        return first.toList().filter((event) => event === 'write' || this.#lookAhead().outcome);
      case 'finalize':
        this.#onClosed();
        return this.release().then(() => this.#channel.close({ signal }));
      default:
        throw new Error(`a channel has no method ${method}`);
    }
  }

  /** Gives back what was read for Tcl and never taken. */
  async release(): Promise<void> {
    const lookahead = this.#lookahead;
    if (!lookahead) return;
    this.#lookahead = undefined;
    lookahead.stop.abort();
    await lookahead.settled;
    const { outcome } = lookahead;
    if (outcome && 'data' in outcome && outcome.data && this.#channel.readable)
      this.#channel.unread(outcome.data);
  }

  #lookAhead(max?: number): Lookahead {
    if (this.#lookahead) return this.#lookahead;
    const stop = new AbortController();
    const settled = this.#channel.read({ max, signal: stop.signal }).then(
      (data) => {
        lookahead.outcome = { data };
      },
      (error) => {
        lookahead.outcome = { error };
      },
    );
    const lookahead: Lookahead = { stop, settled };
    this.#lookahead = lookahead;
    return lookahead;
  }

  async #read(max: number, signal: AbortSignal): Promise<Buffer> {
    const lookahead = this.#lookAhead(max);
    // Without blocking, what the channel has at hand still counts.
    await (this.#blocking ? abortable(lookahead.settled, signal) : nextTurn());
    const { outcome } = lookahead;
    // Tcl knows this error by its text.
    if (!outcome) throw new Error('EAGAIN');
    this.#lookahead = undefined;
    if ('error' in outcome) throw outcome.error;
    const data = outcome.data ?? EMPTY;
    if (data.length > max) this.#channel.unread(data.subarray(max));
    return data.subarray(0, max);
  }

  async #write(data: Buffer): Promise<number> {
    // On a file, the write belongs in front of what Tcl has not read.
    await this.release();
    await this.#channel.write(data);
    return data.length;
  }

  async #seek(offset: number, origin: Origin): Promise<number> {
    await this.release();
    // That is Tcl's `tell`, which must not disturb the layers.
    return offset === 0 && origin === 'current' ? this.#channel.tell() : this.#channel.seek(offset, origin);
  }
}
