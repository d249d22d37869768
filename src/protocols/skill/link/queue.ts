import { ChannelError } from '../../../channel/index.js';
import { messageOf } from '../../../helpers/errors.js';
import { FifoList } from '../../../helpers/fifo-list.js';
import { deferred } from '../../../helpers/waiting.js';
import { isRefusal, SkillError } from '../errors.js';
import { TIMEOUT } from '../wire.js';

/** What an exchange knows of the one who waits for an answer. */
export interface Asker {
  /** If it has aborted when the question's turn comes, the question is not sent. */
  readonly signal?: AbortSignal | undefined;
  /** Throws if the question must not be sent. An answerer that changes its connection calls it once it has one. */
  readonly check?: (() => void) | undefined;
  /** Whether the asker has said its last, and so may not be waiting any more. */
  mayHaveLeft?(): boolean;
}

/** Takes one question at a time, and ends each with the exchange's `answer` or `fail`. */
export interface Answerer {
  send(question: string, asker: Asker): void;
  /** Nobody waits for the question that is out any more. */
  abandon?(): void;
  /** Others have waited for a while behind a question that was abandoned, or whose asker may have left. */
  chase?(): void;
}

interface Question {
  readonly text: string;
  readonly asker: Asker;
  readonly askedAt: number;
  readonly resolve: (answer: string) => void;
  readonly reject: (error: unknown) => void;
}

/** Lets a question asked just as another timed out still get its turn, if that one is only a little late. */
const GRACE_MS = 1000;
/** Most overdue answers are only late, and need no chasing. */
const PEER_TIMEOUT_MS = 2000;

/**
 * Pairs questions with answers. The protocol has no request ids, so only one question is ever out,
 * and it stays out until the answerer ends it, even when nobody waits for that any more.
 *
 * | State   | On an answer     | On the timer                                    | On an abort |
 * |---------|------------------|-------------------------------------------------|-------------|
 * | idle    | ignored          |                                                 |             |
 * | asking  | delivered; go on | the question fails; now overdue                 | the same    |
 * | overdue | dropped; go on   | the first in the queue fails without being sent |             |
 */
export class Exchange {
  readonly #answerer: Answerer;
  readonly #timeoutMs: number;
  readonly #ended = deferred<void>();
  readonly #queue = new FifoList<Question>();
  #state: 'idle' | 'asking' | 'overdue' = 'idle';
  #out: Question | undefined;
  #timer: NodeJS.Timeout | undefined;
  #chaseTimer: NodeJS.Timeout | undefined;
  #endedBy: ChannelError | undefined;

  /** A `timeoutMs` of zero is none. */
  constructor(answerer: Answerer, timeoutMs = 0) {
    this.#answerer = answerer;
    this.#timeoutMs = timeoutMs;
  }

  get closed(): boolean {
    return this.#endedBy !== undefined;
  }

  /** Resolves at the first call of `end`. */
  get ended(): Promise<void> {
    return this.#ended.promise;
  }

  ask(text: string, asker: Asker = {}): Promise<string> {
    if (this.#endedBy) return Promise.reject(this.#endedBy);
    return new Promise((resolve, reject) => {
      const askedAt = this.#state === 'idle' ? 0 : performance.now();
      const question: Question = { text, asker, askedAt, resolve, reject };
      this.#queue.push(question);

      if (this.#state === 'idle') this.#sendNext();
      else if (this.#queue.first === question) this.#limitWait();
    });
  }

  answer(text: string): void {
    this.#out?.resolve(text);
    this.#sendNext();
  }

  /** Fails the question that is out, for which no other answer will come. */
  fail(error: unknown): void {
    this.#out?.reject(error);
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
    if (this.#state === 'asking') this.#answerer.abandon?.();
    for (let question = this.#out; question; question = this.#queue.shift()) question.reject(this.#endedBy);
    this.#becomeIdle();
    this.#ended.resolve();
  }

  #becomeIdle(): void {
    clearTimeout(this.#timer);
    clearTimeout(this.#chaseTimer);
    this.#out?.asker.signal?.removeEventListener('abort', this.#onAbort);
    this.#out = this.#chaseTimer = undefined;
    this.#state = 'idle';
  }

  #sendNext(): void {
    this.#becomeIdle();
    let question = this.#queue.shift();
    while (question?.asker.signal?.aborted) {
      question.reject(question.asker.signal.reason);
      question = this.#queue.shift();
    }
    if (!question) return;
    this.#out = question;
    this.#state = 'asking';
    this.#answerer.send(question.text, question.asker);
    question.asker.signal?.addEventListener('abort', this.#onAbort);
    if (this.#timeoutMs > 0) this.#timer = setTimeout(this.#onTimeout, this.#timeoutMs);
    this.#limitWait();
  }

  readonly #onAbort = (): void => {
    if (this.#state === 'asking') this.#abandon(this.#out?.asker.signal?.reason);
  };

  readonly #onTimeout = (): void => {
    const error = new SkillError(TIMEOUT, { code: 'TIMEOUT' });
    if (this.#state === 'asking') return void this.#abandon(error);
    this.#queue.shift()?.reject(error);
    this.#limitWait();
  };

  #abandon(reason: unknown): void {
    clearTimeout(this.#timer);
    this.#out?.reject(reason);
    this.#state = 'overdue';
    this.#answerer.abandon?.();
    this.#limitWait();
  }

  /** The answer may never come, and those behind it must not wait for ever. */
  #limitWait(): void {
    const next = this.#queue.first;
    if (!next) return;
    this.#chaseTimer ??= setTimeout(this.#chase, PEER_TIMEOUT_MS);
    if (this.#state !== 'overdue' || this.#timeoutMs === 0) return;
    const deadline = next.askedAt + this.#timeoutMs + GRACE_MS;
    this.#timer = setTimeout(this.#onTimeout, Math.max(deadline - performance.now(), 1));
  }

  readonly #chase = (): void => {
    this.#chaseTimer = undefined;
    if (!this.#queue.first) return;
    if (this.#state === 'overdue' || this.#out?.asker.mayHaveLeft?.()) this.#answerer.chase?.();
    else this.#chaseTimer = setTimeout(this.#chase, PEER_TIMEOUT_MS);
  };
}
