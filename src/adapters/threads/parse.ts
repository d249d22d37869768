// A parser runs in the guest, and the input stays with the owner. So the guest peeks until its parser has a message,
// and then skips it. That takes several calls, and later ones must not come between them.
import { createChannel, type Parser } from '../../channel/index.js';
import { FifoList } from '../../helpers/fifo-list.js';
import { ignore } from '../../helpers/waiting.js';
import type { GuestLink } from './calls.js';

const MIN_PEEKED = 4096;
const READS = /^(read|peek|skip|parse)/;
const CHANGES = ['push', 'pop', 'seek', 'unread'];
const START_AGAIN = Symbol('the input has changed');

interface Held {
  readonly turn: number;
  readonly name: string;
  start(): void;
}

/** In the guest: runs `parse`, and keeps the other calls in order around it. */
export class Parses {
  readonly #link: GuestLink;
  /** The attempt of the parse that is running. */
  #attempt: AbortController | undefined;
  /** Its request for input that the owner has not answered. */
  #asking: Promise<unknown> | undefined;
  #probing = false;
  readonly #heldReads = new FifoList<Held>();
  readonly #heldOthers = new FifoList<Held>();
  #turns = 0;

  constructor(link: GuestLink) {
    this.#link = link;
  }

  readonly call: GuestLink['call'] = (name, request, signal) =>
    this.#inTurn(name, () => this.#link.call(name, request, signal), signal);

  parse<T extends {}>(parser: Parser<T>, maxSize?: number, signal?: AbortSignal): Promise<T | null> {
    return this.#inTurn('parse', () => this.#parse(parser, maxSize, signal), signal);
  }

  #inTurn<T>(name: string, call: () => Promise<T>, signal: AbortSignal | undefined): Promise<T> {
    if (!this.#attempt) return call();
    const isRead = READS.test(name);
    return new Promise((resolve, reject) => {
      // The owner decides what the abort of any other call means.
      const abort = (): void => (isRead ? reject(signal?.reason) : this.#overtake());
      if (isRead && signal?.aborted) return abort();
      signal?.addEventListener('abort', abort);
      const start = (): void => {
        signal?.removeEventListener('abort', abort);
        if (!(isRead && signal?.aborted)) resolve(call());
      };
      (isRead ? this.#heldReads : this.#heldOthers).push({ turn: this.#turns++, name, start });
      void this.#probe();
    });
  }

  async #parse<T extends {}>(parser: Parser<T>, maxSize?: number, signal?: AbortSignal): Promise<T | null> {
    signal?.throwIfAborted();
    const abort = (): void => this.#attempt?.abort(signal?.reason);
    signal?.addEventListener('abort', abort);
    try {
      for (;;) {
        this.#attempt = new AbortController();
        try {
          return await this.#try(parser, maxSize, this.#attempt.signal);
        } catch (error) {
          if (this.#attempt.signal.reason !== START_AGAIN || this.#link.gone) throw error;
          signal?.throwIfAborted();
        }
      }
    } finally {
      signal?.removeEventListener('abort', abort);
      this.#attempt = undefined;
      this.#startHeld();
    }
  }

  async #try<T extends {}>(
    parser: Parser<T>,
    maxSize: number | undefined,
    signal: AbortSignal,
  ): Promise<T | null> {
    const offset = await this.#ask(this.#link.call('nextOffset', null, signal));
    if (offset === null) return null;
    let from = 0;
    let parsing = true;
    const more = async (): Promise<Buffer | null> => {
      const request = { count: 1, from, max: Math.max(from, MIN_PEEKED) };
      const chunk = await this.#ask(this.#link.call('peek', request, signal));
      from += chunk.length;
      return chunk.length > 0 ? chunk : null;
    };
    // The seek gives the parser the owner's offsets.
    const local = createChannel({ read: () => (parsing ? more() : null), seek: () => offset });
    await local.seek(0);
    const message = await local.parse(parser, { maxSize });
    parsing = false;
    const count = from - (await local.readAll()).length;
    signal.throwIfAborted();
    await this.#link.call('skip', { count });
    return message;
  }

  async #ask<T>(request: Promise<T>): Promise<T> {
    this.#asking = request;
    void this.#probe();
    try {
      return await request;
    } finally {
      this.#asking = undefined;
    }
  }

  /** As on any channel, other calls overtake a read only if it waits for a peer. A `tell` that does so shows it. */
  async #probe(): Promise<void> {
    if (this.#probing) return;
    this.#probing = true;
    while (this.#asking && this.#heldOthers.first) {
      const asking = this.#asking;
      await this.#link.call('tell', null).catch(ignore);
      if (this.#asking === asking) this.#overtake();
    }
    this.#probing = false;
  }

  #overtake(): void {
    for (let held = this.#heldOthers.shift(); held; held = this.#heldOthers.shift()) {
      if (CHANGES.includes(held.name)) this.#attempt?.abort(START_AGAIN);
      held.start();
    }
  }

  #startHeld(): void {
    while (!this.#attempt) {
      const [read, other] = [this.#heldReads.first, this.#heldOthers.first];
      const held = (read && (!other || read.turn < other.turn) ? this.#heldReads : this.#heldOthers).shift();
      if (!held) return;
      held.start();
    }
  }
}
