import { ChannelError } from '../../../channel/index.js';
import { excerpt } from '../../../helpers/errors.js';
import { MAX_TIMER_MS } from '../../../helpers/waiting.js';
import { SkillError } from '../errors.js';
import { isAnswer, isSuccess } from '../wire.js';
import type { Line } from './answer-lines.js';
import { dropFragments, evaluateFragments, fitsInOneLine, storeFragments } from './fragments.js';
import { RequestQueue, type Responder } from './queue.js';

/** How long a question may take, and who gets the lines that nobody asked for. */
export interface MatcherOptions {
  timeoutMs?: number;
  onUnsolicited?: (error: Error) => void;
}

type State =
  | { name: 'ready' }
  | { name: 'syncing'; question: string }
  | { name: 'building'; fragments: Iterator<string, undefined> }
  | { name: 'asking' }
  | { name: 'confirming'; answer?: Line; count: number }
  | { name: 'dropping'; reason: unknown };

const READY: State = { name: 'ready' };
const ASKING: State = { name: 'asking' };
const FIRST_REPEAT_MS = 2000;

/**
 * Turns each question into lines that SKILL can take, and picks its answer from the lines that come back.
 * A sync request is a question whose value is a nonce. When that comes back, no earlier answer is still to come.
 *
 * | State      | Last sent                           | On the nonce                        | On another line          |
 * |------------|-------------------------------------|-------------------------------------|--------------------------|
 * | ready      | nothing                             |                                     | unsolicited; sync next   |
 * | syncing    | a sync request, before the question | building or asking                  | unsolicited              |
 * | building   | a fragment of a long question       | the next fragment, or asking        | dropping, or unsolicited |
 * | asking     | the question                        |                                     | ready, or confirming     |
 * | confirming | a sync request, after the question  | ready: answered if just one came    | counted, or unsolicited  |
 * | dropping   | a sync request that frees fragments | ready: the question fails           | unsolicited              |
 */
export class RequestMatcher implements Responder {
  readonly queue: RequestQueue;
  readonly #write: (line: string) => Promise<void>;
  readonly #onUnsolicited: MatcherOptions['onUnsolicited'];
  /** Several relays and direct scripts may share one SKILL, so each has its own nonces and variable. */
  readonly #name = `chanstack_${Math.random().toString(36).slice(2, 12)}`;
  readonly #variable = `__${this.#name}`;
  #state = READY;
  #nonceCount = 0;
  /** Whether an unsolicited line has come since the last sync request, so that more may be on their way. */
  #mustSync = false;
  /** Set for good once an answer was missing or surplus: another may turn up at any time. */
  #mustConfirm = false;
  #repeatTimer: NodeJS.Timeout | undefined;

  constructor(write: (line: string) => Promise<void>, options: MatcherOptions) {
    this.#write = write;
    this.#onUnsolicited = options.onUnsolicited;
    this.queue = new RequestQueue(this, options.timeoutMs);
    void this.queue.ended.then(() => clearTimeout(this.#repeatTimer));
  }

  send(question: string): void {
    if (this.#mustSync) this.#sync({ name: 'syncing', question });
    else if (fitsInOneLine(question)) this.#ask(question);
    else this.#build(storeFragments(question, this.#variable));
  }

  abandon(): void {
    const { name } = this.#state;
    if (name === 'syncing' || name === 'building') this.#sync({ name: 'dropping', reason: undefined });
  }

  resync(): void {
    if (this.#state === ASKING) this.#sync({ name: 'confirming', count: 0 });
  }

  receive(line: Line): void {
    const state = this.#state;
    const { text } = line;
    if (this.queue.closed) return;

    if (state === ASKING) {
      if (!this.#mustConfirm && !line.followed && isAnswer(text)) return void this.#deliver(line);
      this.#sync({ name: 'confirming', count: 0 });
      this.receive(line);
    } else if (isSuccess(text) && text.includes(`${this.#name}-`)) {
      if (!text.includes(this.#nonce)) return;
      this.#mustConfirm ||= line.followed;
      this.#onNonce(state);
    } else if (state.name === 'confirming' && isAnswer(text)) {
      state.answer = line;
      state.count++;
    } else if (state.name === 'building' && isAnswer(text)) {
      this.#mustConfirm = true;
      const reason = new SkillError(`a part of the question was answered with ${text.slice(0, 300)}`);
      this.#sync({ name: 'dropping', reason });
    } else {
      this.#mustSync = true;
      this.#mustConfirm ||= isAnswer(text);
      this.#onUnsolicited?.(new ChannelError('BAD_DATA', `SKILL sent ${excerpt(text)} without being asked`));
    }
  }

  get #nonce(): string {
    return `${this.#name}-${this.#nonceCount}.`;
  }

  #onNonce(state: State): void {
    clearTimeout(this.#repeatTimer);
    this.#mustSync = false;
    if (state.name === 'syncing') this.send(state.question);
    else if (state.name === 'building') this.#build(state.fragments);
    else if (state.name === 'dropping') this.#fail(state.reason);
    else if (state.name === 'confirming') this.#confirm(state.answer, state.count);
  }

  #ask(line: string): void {
    this.#state = ASKING;
    this.#write(line).catch(this.#onWriteError);
  }

  #build(fragments: Iterator<string, undefined>): void {
    let fragment: string | undefined;
    try {
      fragment = fragments.next().value;
    } catch (reason) {
      return void this.#sync({ name: 'dropping', reason });
    }
    if (fragment === undefined) this.#ask(evaluateFragments(this.#variable));
    else this.#writeWithNonce({ name: 'building', fragments }, fragment);
  }

  /** A sync request can be lost like any line, so it is repeated, ever more rarely. Only the last one counts. */
  #sync(state: State, repeatMs = FIRST_REPEAT_MS): void {
    clearTimeout(this.#repeatTimer);
    this.#writeWithNonce(state, state.name === 'dropping' ? dropFragments(this.#variable) : undefined);
    const repeat = (): void => this.#sync(state, Math.min(repeatMs * 2, MAX_TIMER_MS));
    this.#repeatTimer = setTimeout(repeat, repeatMs).unref();
  }

  #writeWithNonce(state: State, statement: string | undefined): void {
    this.#state = state;
    this.#nonceCount++;
    const nonce = `"${this.#nonce}"`;
    this.#write(statement ? `progn(${statement} ${nonce})` : nonce).catch(this.#onWriteError);
  }

  #confirm(answer: Line | undefined, count: number): void {
    if (answer && count === 1) return void this.#deliver(answer);
    this.#mustConfirm = true;
    const what = count === 0 ? 'no answer' : `${count} answers`;
    this.#fail(new SkillError(`SKILL gave ${what} to the question, which may have run`));
  }

  #deliver({ text, exceeds }: Line): void {
    this.#state = READY;
    if (exceeds === undefined) return void this.queue.answer(text);
    const message = `the answer cannot be read: it is longer than the maxSize of ${exceeds} bytes`;
    this.queue.fail(new ChannelError('TOO_LARGE', message));
  }

  #fail(reason: unknown): void {
    this.#state = READY;
    this.queue.fail(reason);
  }

  readonly #onWriteError = (error: unknown): void => {
    this.#state = READY;
    this.queue.failToSend(error);
  };
}
