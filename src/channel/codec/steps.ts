// What a parser can ask for. Each attempt takes its bytes and returns a value, or returns undefined for "not yet".
// No attempt may depend on a byte beyond the room that is left, or its outcome would depend on the chunking.
import { Buffer } from 'node:buffer';
import { layoutOf, MAX_VARINT } from '../buffer/numbers.js';
import { broken } from '../contract.js';
import { ChannelError } from '../errors.js';
import type { FrameInput, NumberFormat } from '../types.js';

const LF = 0x0a;

/** What a step needs of the run that it is part of. */
export interface Source {
  readonly input: FrameInput;
  /** How many more bytes the message may have. */
  readonly room: number;
  /** Whether the message is being skipped, so that what is passed over needs no room. */
  readonly skipping: boolean;
  /** Whether the input ends with the bytes at hand. Only a skip is told. */
  readonly atEnd: boolean;
  /** Steps that were made and not run. No type checker notices a `skip` without its `yield*`. */
  unusedSteps: number;
  tooLarge(): ChannelError;
}

/** Null is done, with no value. */
type Attempt<A> = (source: Source, step: ParserStep<A>) => {} | null | undefined;

/** What `yield*` runs. It is its own iterator and its own result, which costs much less than a generator. */
export class ParserStep<A> {
  done = false;
  value: unknown = undefined;
  argument: A;
  readonly source: Source;
  readonly attempt: Attempt<A>;

  constructor(source: Source, attempt: Attempt<A>, argument: A) {
    this.source = source;
    this.attempt = attempt;
    this.argument = argument;
  }

  [Symbol.iterator](): this {
    if (this.done) throw broken('the parser ran one step twice; make a new one each time');
    this.source.unusedSteps--;
    return this;
  }

  next(): this {
    if (this.done) return this;
    const value = this.attempt(this.source, this);
    this.done = value !== undefined;
    // Bun's `yield*` passes on only the value of a result, so a step that must wait is its own value too.
    if (value === undefined) this.value = this;
    else this.value = value === null ? undefined : value;
    return this;
  }

  throw(error: unknown): never {
    throw error;
  }

  return(value: unknown): IteratorResult<never> {
    return { done: true, value };
  }
}

function has(source: Source, count: number): boolean {
  if (count > source.room) throw source.tooLarge();
  return count <= source.input.length;
}

// Bytes are copied: the message may yet be read raw after a pop, and a small one must not keep a whole chunk alive.

export function bytes(source: Source, { argument: count }: ParserStep<number>): Buffer | undefined {
  return has(source, count) ? Buffer.from(source.input.take(count)) : undefined;
}

export function peek(source: Source, { argument: count }: ParserStep<number>): Buffer | undefined {
  const { input } = source;
  return has(source, count) || source.atEnd ? Buffer.from(input.peek(count)) : undefined;
}

export function text(source: Source, { argument: count }: ParserStep<number>): string | undefined {
  return has(source, count) ? source.input.takeText(count) : undefined;
}

export function line(source: Source, { argument: most }: ParserStep<number>): string | undefined {
  const { input } = source;
  const left = source.room;
  const room = left < most ? left : most;
  if (input.length >= room) {
    const newline = input.indexOf(LF);
    if (newline < 0 || newline >= room) throw room === left ? source.tooLarge() : lineTooLong(most);
  }
  return input.takeLine(room);
}

export function until(source: Source, { argument: delimiter }: ParserStep<Buffer>): Buffer | undefined {
  let found: Buffer | undefined;
  try {
    found = source.input.takeUntil(delimiter, source.room - delimiter.length);
  } catch {
    throw source.tooLarge();
  }
  return found && Buffer.from(found);
}

export function number(source: Source, step: ParserStep<NumberFormat>): number | bigint | undefined {
  const format = step.argument;
  const { input, room } = source;
  if (room < MAX_VARINT && (layoutOf(format)?.size ?? leastVarintSize(input)) > room) throw source.tooLarge();
  return input.takeNumber(format);
}

export function skip(source: Source, step: ParserStep<number>): null | undefined {
  const { input } = source;
  if (!source.skipping && step.argument > source.room) throw source.tooLarge();
  const count = Math.min(step.argument, input.length);
  input.skip(count);
  step.argument -= count;
  return step.argument === 0 ? null : undefined;
}

export function skipUntil(source: Source, { argument: delimiter }: ParserStep<Buffer>): null | undefined {
  const { input } = source;
  const index = input.indexOf(delimiter);
  // The bytes at the end may be the start of the delimiter.
  const least = index < 0 ? input.length + 1 : index + delimiter.length;
  if (!source.skipping && least > source.room) throw source.tooLarge();
  if (index < 0 && !source.atEnd) return void input.skip(Math.max(0, least - delimiter.length));
  input.skip(Math.min(least, input.length));
  return null;
}

function leastVarintSize(input: FrameInput): number {
  let size = 1;
  while (size < MAX_VARINT && (input.at(size - 1) ?? 0) >= 0x80) size++;
  return size;
}

function lineTooLong(most: number): ChannelError {
  return new ChannelError('TOO_LARGE', `no line end within ${most} bytes`);
}
