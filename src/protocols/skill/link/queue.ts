import { ChannelError } from '../../../channel/index.js';
import { messageOf } from '../../../helpers/errors.js';
import { FifoList } from '../../../helpers/fifo-list.js';
import { deferred, ignore, onAbort } from '../../../helpers/waiting.js';
import { isRefusal, SkillError } from '../errors.js';
import { TIMEOUT } from '../wire.js';

/** What a queue knows of the one who waits for an answer. */
export interface Caller {
  /** If it has aborted when the question's turn comes, the question is not sent. */
  readonly signal?: AbortSignal | undefined;
  /** Throws if the question must not be sent. A responder that changes its connection calls it once it has one. */
  readonly check?: (() => void) | undefined;
  /** Whether the caller's connection has ended its input, so that it may not be waiting any more. */
  mayHaveLeft?(): boolean;
}

/** Takes one question at a time, and ends each with the queue's `answer` or `fail`. */
export interface Responder {
  send(question: string, caller: Caller): void;
  /** Nobody waits for the question that is out any more. */
  abandon?(): void;
  /** Find out whether the answer will still come. Others are waiting behind a question whose caller has left. */
  resync?(): void;
}

interface Question {
  readonly text: string;
  readonly caller: Caller;
  readonly askedAt: number;
  readonly resolve: (answer: string) => void;
  readonly reject: (error: unknown) => void;
}

/** Lets a question asked just as another timed out still get its turn, if that one is only a little late. */
const GRACE_MS = 1000;
/** Most overdue answers are only late, so a resync is not sent at once. */
const RESYNC_DELAY_MS = 2000;

/**
 * Pairs questions with answers. The protocol has no request ids, so only one question is ever out,
 * and it stays out until the responder ends it, even when nobody waits for that any more.
 *
 * | State   | On an answer     | On the timer                                    | On an abort |
 * |---------|------------------|-------------------------------------------------|-------------|
 * | idle    | ignored          |                                                 |             |
 * | asking  | delivered; go on | the question fails; now overdue                 | the same    |
 * | overdue | dropped; go on   | the first in the queue fails without being sent |             |
 */
export class RequestQueue {
  readonly #responder: Responder;
  readonly #timeoutMs: number;
  readonly #ended = deferred<void>();
  readonly #waiting = new FifoList<Question>();
  #state: 'idle' | 'asking' | 'overdue' = 'idle';
  #current: Question | undefined;
  #timer: NodeJS.Timeout | undefined;
  #resyncTimer: NodeJS.Timeout | undefined;
  #stopListening = ignore;
  #endedBy: ChannelError | undefined;

  /** A `timeoutMs` of zero is none. */
  constructor(responder: Responder, timeoutMs = 0) {
    this.#responder = responder;
    this.#timeoutMs = timeoutMs;
  }

  get closed(): boolean {
    return this.#endedBy !== undefined;
  }

  /** Resolves at the first call of `end`. */
  get ended(): Promise<void> {
    return this.#ended.promise;
  }

  ask(text: string, caller: Caller = {}): Promise<string> {
    if (this.#endedBy) return Promise.reject(this.#endedBy);
    return new Promise((resolve, reject) => {
      const askedAt = this.#state === 'idle' ? 0 : performance.now();
      const question: Question = { text, caller, askedAt, resolve, reject };
      this.#waiting.push(question);

      if (this.#state === 'idle') this.#sendNext();
      else if (this.#waiting.first === question) this.#limitWait();
    });
  }

  answer(text: string): void {
    this.#current?.resolve(text);
    this.#sendNext();
  }

  /** Fails the question that is out, for which no other answer will come. */
  fail(error: unknown): void {
    this.#current?.reject(error);
    this.#sendNext();
  }

  readonly failToSend = (error: unknown): void => {
    // A framing refuses a message before it writes a byte, so the next one can still be sent.
    if (isRefusal(error)) this.fail(error);
    else this.end('the question could not be sent', error);
  };

  /** Fails every question, now and from now on. */
  end(reason: string, cause?: unknown): void {
    if (this.#endedBy) return;
    const message = cause === undefined ? reason : `${reason}: ${messageOf(cause)}`;
    this.#endedBy = new ChannelError('CLOSED', message, cause === undefined ? undefined : { cause });
    if (this.#state === 'asking') this.#responder.abandon?.();
    for (let question = this.#current; question; question = this.#waiting.shift())
      question.reject(this.#endedBy);
    this.#becomeIdle();
    this.#ended.resolve();
  }

  #becomeIdle(): void {
    clearTimeout(this.#timer);
    clearTimeout(this.#resyncTimer);
    this.#stopListening();
    this.#current = this.#resyncTimer = undefined;
    this.#state = 'idle';
  }

  #sendNext(): void {
    this.#becomeIdle();
    let question = this.#waiting.shift();
    while (question?.caller.signal?.aborted) {
      question.reject(question.caller.signal.reason);
      question = this.#waiting.shift();
    }
    if (!question) return;
    this.#current = question;
    this.#state = 'asking';
    this.#responder.send(question.text, question.caller);
    if (this.#timeoutMs > 0) this.#timer = setTimeout(this.#onTimeout, this.#timeoutMs);
    this.#limitWait();
    this.#stopListening = onAbort(question.caller.signal, this.#onAbort);
  }

  readonly #onAbort = (reason: unknown): void => {
    if (this.#state === 'asking') this.#abandon(reason);
  };

  readonly #onTimeout = (): void => {
    const error = new SkillError(TIMEOUT, { code: 'TIMEOUT' });
    if (this.#state === 'asking') return void this.#abandon(error);
    this.#waiting.shift()?.reject(error);
    this.#limitWait();
  };

  #abandon(reason: unknown): void {
    clearTimeout(this.#timer);
    this.#current?.reject(reason);
    this.#state = 'overdue';
    this.#responder.abandon?.();
    this.#limitWait();
  }

  /** The answer may never come, and those behind it must not wait for ever. */
  #limitWait(): void {
    const next = this.#waiting.first;
    if (!next) return;
    this.#resyncTimer ??= setTimeout(this.#resync, RESYNC_DELAY_MS);
    if (this.#state !== 'overdue' || this.#timeoutMs === 0) return;
    const deadline = next.askedAt + this.#timeoutMs + GRACE_MS;
    this.#timer = setTimeout(this.#onTimeout, Math.max(deadline - performance.now(), 1));
  }

  readonly #resync = (): void => {
    this.#resyncTimer = undefined;
    if (!this.#waiting.first) return;
    if (this.#state === 'overdue' || this.#current?.caller.mayHaveLeft?.()) this.#responder.resync?.();
    else this.#resyncTimer = setTimeout(this.#resync, RESYNC_DELAY_MS);
  };
}
