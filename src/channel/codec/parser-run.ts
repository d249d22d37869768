import type { Buffer } from 'node:buffer';
import { kindOf } from '../../helpers/bytes.js';
import { checkInteger } from '../../helpers/options.js';
import { checkDelimiter, messageTooLarge } from '../buffer/cursor.js';
import { broken } from '../contract.js';
import { ChannelError, locate } from '../errors.js';
import type { Bytes, FrameInput, NumberFormat, NumberOf, Parser, ParserInput, Step } from '../types.js';
import { checkNesting, explainOverflow, STEPS_PER_COUNT } from './nesting.js';
import * as steps from './steps.js';
import { ParserStep, type Source } from './steps.js';

/** One parser at work on one message. It takes from the same input each time that it is resumed. */
export class ParserRun<T> implements ParserInput, Source {
  input: FrameInput;
  readonly skipping: boolean;
  atEnd = false;
  /** What the parser has returned. */
  result: T | undefined = undefined;
  /** The offset of the message. */
  readonly start: number;
  /** How many of the bytes at hand it had taken when it paused. */
  taken = 0;
  unusedSteps = 0;
  readonly #maxSize: number;
  readonly #parser: Parser<T>;
  #generator: Step<T> | undefined = undefined;
  #waiting: ParserStep<unknown> | undefined = undefined;
  #stepsToCount = STEPS_PER_COUNT;

  constructor(parser: Parser<T>, input: FrameInput, maxSize: number, skipping: boolean) {
    this.#parser = parser;
    this.input = input;
    this.start = input.offset;
    this.#maxSize = maxSize;
    this.skipping = skipping;
  }

  get offset(): number {
    return this.input.offset;
  }

  get room(): number {
    return this.skipping ? this.#maxSize : this.#maxSize - (this.input.offset - this.start);
  }

  /** Goes on as far as the bytes at hand allow, and tells whether the parser has returned. */
  resume(): boolean {
    const { input } = this;
    const from = input.offset;
    try {
      const state = this.#generator ? this.#goOn(this.#generator) : this.#begin();
      if (state.done) {
        if (this.unusedSteps > 0)
          throw broken('the parser made a step and never ran it; put yield* before it');
        this.result = state.value as T;
        return true;
      }
      const step = state.value;
      if (!(step instanceof ParserStep && step.value === step)) throw notAParser();
      this.#waiting = step;
      this.taken = input.offset - from;
      return false;
    } catch (error) {
      throw locate(explainOverflow(error), this.start);
    }
  }

  tooLarge(): ChannelError {
    return messageTooLarge(this.#maxSize);
  }

  bytes(count: number): Step<Buffer> {
    return this.#step(steps.bytes, checkCount(count));
  }

  text(count: number): Step<string> {
    return this.#step(steps.text, checkCount(count));
  }

  line(most?: number): Step<string> {
    return this.#step(steps.line, most === undefined ? this.#maxSize : checkInteger('most', most));
  }

  until(delimiter: Bytes): Step<Buffer> {
    return this.#step(steps.until, checkDelimiter(delimiter));
  }

  number<F extends NumberFormat>(format: F): Step<NumberOf<F>> {
    return this.#step<NumberFormat, NumberOf<F>>(steps.number, format);
  }

  peek(count: number): Step<Buffer> {
    return this.#step(steps.peek, checkCount(count));
  }

  skip(count: number): Step<void> {
    return this.#step(steps.skip, checkCount(count));
  }

  skipUntil(delimiter: Bytes): Step<void> {
    return this.#step(steps.skipUntil, checkDelimiter(delimiter));
  }

  #begin(): { done?: boolean; value: unknown } {
    const generator = this.#parser(this)?.[Symbol.iterator]?.();
    if (typeof generator?.next !== 'function') throw notAParser();
    this.#generator = generator;
    return generator.next();
  }

  /** Resuming costs as much as the parser is deep, so its step is tried alone first. */
  #goOn(generator: Step<T>): { done?: boolean; value: unknown } {
    const step = this.#waiting as ParserStep<unknown>;
    this.input.skip(this.taken);
    try {
      if (!step.next().done) return step;
    } catch (error) {
      return generator.throw(error);
    }
    return generator.next();
  }

  #step<A, V>(attempt: ParserStep<A>['attempt'], argument: A): Step<V> {
    if (--this.#stepsToCount === 0) {
      this.#stepsToCount = STEPS_PER_COUNT;
      checkNesting(this.resume, this.#step);
    }
    this.unusedSteps++;
    return new ParserStep(this, attempt, argument) as unknown as Step<V>;
  }
}

/** A count mostly comes from the input, so a bad one is the input's fault. */
function checkCount(count: number): number {
  if (Number.isInteger(count) && count >= 0) return count;
  if (typeof count !== 'number') {
    const hint =
      (count as unknown) instanceof ParserStep ? 'put yield* before that step' : 'convert it with Number()';
    throw new TypeError(`a count must be a number, not ${kindOf(count)}; ${hint}`);
  }
  throw new ChannelError(
    count === Number.POSITIVE_INFINITY ? 'TOO_LARGE' : 'BAD_DATA',
    `${count} is not a count of bytes`,
  );
}

function notAParser(): ChannelError {
  return broken(
    'a parser must be a function*, not async, that uses each step with yield* and never a plain yield',
  );
}
