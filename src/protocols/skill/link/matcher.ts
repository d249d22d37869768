import { ChannelError } from '../../../channel/index.js';
import { excerpt } from '../../../helpers/errors.js';
import { MAX_TIMER_MS } from '../../../helpers/waiting.js';
import { SkillError } from '../errors.js';
import { isAnswer, isSuccess } from '../wire.js';
import type { Line } from './answer-lines.js';
import { dropParts, evaluateParts, fitsInOneLine, gatherParts } from './fragments.js';
import { type Answerer, Exchange } from './queue.js';

/** How long a question may take, and who hears of lines that came unasked. */
export interface DialogueOptions {
  timeoutMs?: number;
  onStray?: (error: Error) => void;
}

type State =
  | { name: 'ready' }
  | { name: 'clearing'; question: string }
  | { name: 'building'; parts: Iterator<string, undefined> }
  | { name: 'asking' }
  | { name: 'confirming'; answer?: Line; count: number }
  | { name: 'dropping'; reason: unknown };

const READY: State = { name: 'ready' };
const ASKING: State = { name: 'asking' };
const FIRST_REPEAT_MS = 2000;

/**
 * Turns each question into the lines that SKILL can take, and picks its answer from the lines that come back.
 * A tag is a string that is used once. A marker is a question whose value is a tag: when that comes back,
 * SKILL has answered all that it is going to answer of what went before.
 *
 * | State      | Is out                          | On the tag                              | On another line       |
 * |------------|---------------------------------|-----------------------------------------|-----------------------|
 * | ready      | nothing                         |                                         | stray; clear next     |
 * | clearing   | a marker, before the question   | building or asking                      | stray                 |
 * | building   | a part of a long question       | the next part, or asking                | dropping, or stray    |
 * | asking     | the question                    |                                         | ready, or confirming  |
 * | confirming | a marker, behind the question   | ready: answered if just one answer came | counted, or stray     |
 * | dropping   | a marker that unbinds the parts | ready: the question fails               | stray                 |
 */
export class Dialogue implements Answerer {
  readonly exchange: Exchange;
  readonly #write: (line: string) => Promise<void>;
  readonly #onStray: DialogueOptions['onStray'];
  /** Several relays and direct scripts may share one SKILL, so each has its own tags and variable. */
  readonly #name = `chanstack_${Math.random().toString(36).slice(2, 12)}`;
  readonly #variable = `__${this.#name}`;
  #state = READY;
  #tags = 0;
  /** Whether a stray line has come since the last marker, so that more may be on their way. */
  #mustClear = false;
  /** Set for good once an answer was missing or surplus: another may turn up at any time. */
  #mustConfirm = false;
  #repeatTimer: NodeJS.Timeout | undefined;

  constructor(write: (line: string) => Promise<void>, options: DialogueOptions) {
    this.#write = write;
    this.#onStray = options.onStray;
    this.exchange = new Exchange(this, options.timeoutMs);
    void this.exchange.ended.then(() => clearTimeout(this.#repeatTimer));
  }

  send(question: string): void {
    if (this.#mustClear) this.#mark({ name: 'clearing', question });
    else if (fitsInOneLine(question)) this.#ask(question);
    else this.#build(gatherParts(question, this.#variable));
  }

  abandon(): void {
    const { name } = this.#state;
    if (name === 'clearing' || name === 'building') this.#mark({ name: 'dropping', reason: undefined });
  }

  chase(): void {
    if (this.#state === ASKING) this.#mark({ name: 'confirming', count: 0 });
  }

  hear(line: Line): void {
    const state = this.#state;
    const { text } = line;
    if (this.exchange.closed) return;

    if (state === ASKING) {
      if (!this.#mustConfirm && !line.followed && isAnswer(text)) return void this.#deliver(line);
      this.#mark({ name: 'confirming', count: 0 });
      this.hear(line);
    } else if (isSuccess(text) && text.includes(`${this.#name}-`)) {
      if (!text.includes(this.#tag)) return;
      this.#mustConfirm ||= line.followed;
      this.#onTag(state);
    } else if (state.name === 'confirming' && isAnswer(text)) {
      state.answer = line;
      state.count++;
    } else if (state.name === 'building' && isAnswer(text)) {
      this.#mustConfirm = true;
      const reason = new SkillError(`a part of the question was answered with ${text.slice(0, 300)}`);
      this.#mark({ name: 'dropping', reason });
    } else {
      this.#mustClear = true;
      this.#mustConfirm ||= isAnswer(text);
      this.#onStray?.(new ChannelError('BAD_DATA', `SKILL sent ${excerpt(text)} without being asked`));
    }
  }

  get #tag(): string {
    return `${this.#name}-${this.#tags}.`;
  }

  #onTag(state: State): void {
    clearTimeout(this.#repeatTimer);
    this.#mustClear = false;
    if (state.name === 'clearing') this.send(state.question);
    else if (state.name === 'building') this.#build(state.parts);
    else if (state.name === 'dropping') this.#fail(state.reason);
    else if (state.name === 'confirming') this.#confirm(state.answer, state.count);
  }

  #ask(line: string): void {
    this.#state = ASKING;
    this.#write(line).catch(this.#onWriteError);
  }

  #build(parts: Iterator<string, undefined>): void {
    let part: string | undefined;
    try {
      part = parts.next().value;
    } catch (reason) {
      return void this.#mark({ name: 'dropping', reason });
    }
    if (part === undefined) this.#ask(evaluateParts(this.#variable));
    else this.#writeTagged({ name: 'building', parts }, part);
  }

  /** A marker can be lost like any line, so it is repeated, ever more rarely. Only the last one counts. */
  #mark(state: State, repeatMs = FIRST_REPEAT_MS): void {
    clearTimeout(this.#repeatTimer);
    this.#writeTagged(state, state.name === 'dropping' ? dropParts(this.#variable) : undefined);
    const repeat = (): void => this.#mark(state, Math.min(repeatMs * 2, MAX_TIMER_MS));
    this.#repeatTimer = setTimeout(repeat, repeatMs).unref();
  }

  #writeTagged(state: State, statement: string | undefined): void {
    this.#state = state;
    this.#tags++;
    const tag = `"${this.#tag}"`;
    this.#write(statement ? `progn(${statement} ${tag})` : tag).catch(this.#onWriteError);
  }

  #confirm(answer: Line | undefined, count: number): void {
    if (answer && count === 1) return void this.#deliver(answer);
    this.#mustConfirm = true;
    const what = count === 0 ? 'no answer' : `${count} answers`;
    this.#fail(new SkillError(`SKILL gave ${what} to the question, which may have run`));
  }

  #deliver({ text, exceeds }: Line): void {
    this.#state = READY;
    if (exceeds === undefined) return void this.exchange.answer(text);
    const message = `the answer cannot be read: it is longer than the maxSize of ${exceeds} bytes`;
    this.exchange.fail(new ChannelError('TOO_LARGE', message));
  }

  #fail(reason: unknown): void {
    this.#state = READY;
    this.exchange.fail(reason);
  }

  readonly #onWriteError = (error: unknown): void => {
    this.#state = READY;
    this.exchange.failToSend(error);
  };
}
