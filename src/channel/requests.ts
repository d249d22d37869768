import { FifoList } from '../helpers/fifo-list.js';
import { checkAwaited, warnOfUnknown } from '../helpers/options.js';
import { type Deferred, deferred, ignore, isPromise, onAbort } from '../helpers/waiting.js';
import { ChannelError } from './errors.js';
import type { Messages, WaitOptions } from './types.js';

/** The ids of this many aborted calls are remembered, since a peer may never answer them. */
const MAX_ABORTED_IDS = 4096;

/** The options of `requests`. */
export interface RequestOptions<In, Out> {
  /** The id that a message answers, or undefined if it is no reply. Without this, replies come in the order of the calls. */
  replyId?: ((message: In) => unknown) | undefined;
  /** Gets each message that answers no call. It is not awaited, so it may make calls itself. */
  onMessage?: ((message: In) => unknown) | undefined;
  /** Hears of a call that was aborted after it was sent, for example to tell the peer. */
  onAbort?: ((request: Out) => unknown) | undefined;
}

/** What `requests` makes. */
export interface Requests<In, Out> {
  /** Sends `request`, and resolves to its reply. With `replyId`, give the `id` that the reply will have. */
  call(request: Out, options?: WaitOptions & { id?: unknown }): Promise<In>;
  /** How many calls are waiting for their replies. */
  readonly pending: number;
}

/**
 * Pairs replies with calls, in order or by id. It reads all of `messages` from now on.
 *
 * @example
 * const server = requests(await channel.push(lines()));
 * const [first, second] = await Promise.all([server.call('PING'), server.call('TIME')]);
 */
export function requests<In, Out>(
  messages: Messages<In, Out>,
  options: RequestOptions<In, Out> = {},
): Requests<In, Out> {
  checkAwaited('requests', messages);
  warnOfUnknown('requests', options, ['replyId', 'onMessage', 'onAbort'] satisfies (keyof typeof options)[]);
  if (typeof messages?.send !== 'function')
    throw new TypeError('requests needs the messages that the push of a framing resolves to');
  return new RequestMatcher(messages, options);
}

/** Stands for the id of a call whose reply is known by its place in the order. */
interface Turn {
  /** False if the framing has refused the request, so that no reply will come. */
  isSent: boolean;
}

class RequestMatcher<In, Out> implements Requests<In, Out> {
  readonly #messages: Messages<In, Out>;
  readonly #options: RequestOptions<In, Out>;
  readonly #waiting = new Map<unknown, Deferred<In>>();
  /** An aborted call keeps its turn, or its late reply would go to the next call. */
  readonly #turns = new FifoList<Turn>();
  readonly #abortedIds = new Set<unknown>();
  /** Its reason is what every call rejects with from then on. */
  readonly #stopped = new AbortController();

  constructor(messages: Messages<In, Out>, options: RequestOptions<In, Out>) {
    this.#messages = messages;
    this.#options = options;
    this.#receiveAll().catch(this.#stop);
  }

  get pending(): number {
    return this.#waiting.size;
  }

  async call(request: Out, options: WaitOptions & { id?: unknown } = {}): Promise<In> {
    warnOfUnknown('call', options, ['signal', 'id'] satisfies (keyof typeof options)[]);
    options.signal?.throwIfAborted();
    this.#stopped.signal.throwIfAborted();
    const turn = this.#options.replyId ? undefined : this.#takeTurn(options.id);
    const id = turn ?? this.#checkId(options.id);
    const reply = deferred<In>();
    this.#waiting.set(id, reply);
    // Without the signal: after an aborted send, nobody could tell whether a reply will come.
    this.#messages.send(request).catch((error) => {
      if (turn) turn.isSent = false;
      if (this.#waiting.get(id) === reply) this.#take(id)?.reject(error);
    });
    const stopListening = onAbort(options.signal, (reason) => {
      if (this.#waiting.get(id) !== reply) return;
      this.#take(id)?.reject(reason);
      if (!turn) this.#rememberAborted(id);
      // The caller has its error already.
      new Promise((resolve) => resolve(this.#options.onAbort?.(request))).catch(ignore);
    });
    try {
      return await reply.promise;
    } finally {
      stopListening();
    }
  }

  #takeTurn(id: unknown): Turn {
    if (id !== undefined)
      throw new TypeError('a call can have an id only if requests has the option replyId');
    const turn = { isSent: true };
    this.#dropUnsentTurns();
    this.#turns.push(turn);
    return turn;
  }

  #dropUnsentTurns(): void {
    while (this.#turns.first?.isSent === false) this.#turns.shift();
  }

  #checkId(id: unknown): unknown {
    if (id === undefined) throw new TypeError('with replyId, each call needs an id: call(request, { id })');
    if (this.#waiting.has(id)) throw new RangeError(`a call with the id ${String(id)} is waiting already`);
    this.#abortedIds.delete(id);
    return id;
  }

  #rememberAborted(id: unknown): void {
    const ids = this.#abortedIds.add(id);
    if (ids.size > MAX_ABORTED_IDS) ids.delete(ids.values().next().value);
  }

  async #receiveAll(): Promise<void> {
    // A message may be there already, and `onMessage` may use what `requests` is about to return.
    await Promise.resolve();
    await this.#messages.forEach(this.#receive.bind(this), { signal: this.#stopped.signal });
    throw new ChannelError('CLOSED', 'the input has ended, so no reply can come');
  }

  #receive(message: In): void {
    const { replyId, onMessage } = this.#options;
    this.#dropUnsentTurns();
    const id = replyId ? replyId(message) : this.#turns.shift();
    const reply = this.#take(id);
    if (reply) return void reply.resolve(message);
    const isLateReply = replyId ? this.#abortedIds.delete(id) : id !== undefined;
    const handled = isLateReply ? undefined : onMessage?.(message);
    if (isPromise(handled)) handled.then(undefined, this.#stop);
  }

  #take(id: unknown): Deferred<In> | undefined {
    const reply = this.#waiting.get(id);
    this.#waiting.delete(id);
    return reply;
  }

  readonly #stop = (error: unknown): void => {
    this.#stopped.abort(error);
    for (const reply of this.#waiting.values()) reply.reject(error);
    this.#waiting.clear();
  };
}
