// The event stream format of the HTML standard. A block is some lines and then a blank one.
import { isAscii } from 'node:buffer';
import {
  ChannelError,
  type FrameInput,
  type Framing,
  type FramingOptions,
  locate,
  type ParserInput,
  type Step,
} from '../../channel/index.js';
import { kindOf } from '../../helpers/bytes.js';
import { checkMaxSize, warnOfUnknown } from '../../helpers/options.js';
import { exclusive } from '../support/exclusive.js';
import { startsWith } from '../support/output.js';
import { BYTE_ORDER_MARKS, encodingAdvice, wideEncodingOf } from '../text/detect.js';

/** A message of {@link serverSentEvents}. A field that was not given is absent. */
export interface ServerSentEvent {
  data: string;
  event?: string | undefined;
  id?: string | undefined;
  /** How long a client should wait before it reconnects, in milliseconds. */
  retry?: number | undefined;
}

const LF = 0x0a;
const CR = 0x0d;
const SPACE = 0x20;
const COLON = 0x3a;
const MARK = BYTE_ORDER_MARKS['utf-8'];
const BLANK_LINE = Buffer.of(LF, LF);
const LINE_END = /\r\n?|\n/;
/** The blank line may be CRLF. */
const MAX_OVERHEAD = 2;
/** A slice keeps its whole string alive, so this also bounds what an event that is kept can hold on to. */
const LOOKAHEAD_SIZE = 16 * 1024;

/**
 * Server-sent events: `text/event-stream`. An `id` or `retry` in a block without data goes with the next event.
 *
 * @example
 * const body = openWebStreams({ readable: response.body });
 * for await (const { data } of await body.push(serverSentEvents())) console.log(data);
 */
export function serverSentEvents(options: FramingOptions = {}): Framing<ServerSentEvent> {
  warnOfUnknown('serverSentEvents', options, ['maxSize'] satisfies (keyof FramingOptions)[]);
  const maxSize = checkMaxSize(options.maxSize);
  let lookahead = new Lookahead(maxSize);
  let mayHaveMark = true;
  let data: string | undefined;
  let type = '';
  // These two wait for the next block that has data.
  let id: string | undefined;
  let retry: number | undefined;
  let oversizedAt: number | undefined;

  function clear(): void {
    lookahead = new Lookahead(maxSize);
    mayHaveMark = true;
    id = retry = oversizedAt = undefined;
  }

  function read(input: FrameInput, atEnd: boolean): ServerSentEvent | undefined {
    if (mayHaveMark) {
      const marked = startsWith(input.peek(MARK.length), MARK);
      if (marked === undefined) return undefined;
      if (marked) input.skip(MARK.length);
      mayHaveMark = false;
    }
    for (;;) {
      while (isLineEnd(input.at(0))) input.skip(1);
      input.discard();
      if (!parseFromLookahead(input) && !parseAnyBlock(input, atEnd)) return undefined;
      const event = takeEvent();
      if (event) return event;
    }
  }

  function parseFromLookahead(input: FrameInput): boolean {
    const start = lookahead.indexOfBlock(input);
    if (start < 0) return false;
    const { text } = lookahead;
    if (lookahead.isAscii) input.skip(parseBlock(text, start) - start);
    else parseBlock(input.take(text.indexOf('\n\n', start) + 2 - start).toString(), 0);
    return true;
  }

  /** False if it has not all come. */
  function parseAnyBlock(input: FrameInput, atEnd: boolean): boolean {
    const size = blockSize(input, atEnd);
    if ((size ?? input.length - 1) > maxSize) throw tooLarge(input);
    if (size === undefined) return false;
    parseBlock(input.take(size).toString().replace(/\r\n?/g, '\n'), 0);
    return true;
  }

  /** Returns the index after the block. Its lines must end in LF. */
  function parseBlock(text: string, from: number): number {
    let start = from;
    while (start < text.length && text.charCodeAt(start) !== LF) {
      const end = text.indexOf('\n', start);
      if (isField(text, start, 'data')) {
        const value = fieldValue(text, start + 'data'.length, end);
        data = data === undefined ? value : `${data}\n${value}`;
      } else if (isField(text, start, 'event')) {
        type = fieldValue(text, start + 'event'.length, end);
      } else if (isField(text, start, 'id')) {
        const value = fieldValue(text, start + 'id'.length, end);
        if (!value.includes('\0')) id = value;
      } else if (isField(text, start, 'retry')) {
        const value = fieldValue(text, start + 'retry'.length, end);
        if (/^\d+$/.test(value)) retry = Number(value);
      }
      start = end + 1;
    }
    return start + 1;
  }

  function takeEvent(): ServerSentEvent | undefined {
    const event = data === undefined ? undefined : eventOf(data, type, id, retry);
    if (event) id = retry = undefined;
    data = undefined;
    type = '';
    return event;
  }

  function tooLarge(input: FrameInput): ChannelError {
    oversizedAt = input.offset;
    return refusal('TOO_LARGE', `an event is over the maxSize of ${maxSize} bytes`, input);
  }

  /** UTF-16 has a NUL between any two line ends, so it looks like one endless event. */
  function refusal(code: 'TOO_LARGE' | 'TRUNCATED', problem: string, input: FrameInput): ChannelError {
    const wide = wideEncodingOf(input.peek(maxSize), input.offset);
    return locate(
      new ChannelError(code, wide ? `${problem}: ${encodingAdvice(wide)}` : problem),
      input.offset,
    );
  }

  return {
    kind: 'framing',
    name: 'serverSentEvents',
    maxSize: maxSize + MARK.length + MAX_OVERHEAD,
    ...exclusive(clear),
    clear,
    read: (input) => read(input, false),
    drain(input): ServerSentEvent | undefined {
      const event = read(input, true);
      if (event || input.length === 0) return event;
      throw refusal('TRUNCATED', 'the input ends in the middle of an event', input);
    },
    *skip(input): Step<void> {
      const oversized = input.offset === oversizedAt;
      let hasData = yield* skipBlock(input);
      while (!hasData && !oversized) hasData = yield* skipBlock(input);
      mayHaveMark = false;
    },
    write: format,
  };
}

/** Decodes many blocks at once, since a call into Node costs more than a short event. */
class Lookahead {
  /** Whole blocks with no CR, one character for each byte. */
  text = '';
  isAscii = false;
  readonly #size: number;
  /** The positions in the input between which it has looked. */
  #start = 0;
  #end = 0;

  constructor(maxSize: number) {
    this.#size = Math.min(LOOKAHEAD_SIZE, maxSize);
  }

  /** Where the next block starts in `text`, or -1 if it is not all there or is a comment. */
  indexOfBlock(input: FrameInput): number {
    const { offset } = input;
    if (offset < this.#start || offset >= this.#end) this.#decode(input.peek(this.#size), offset);
    const index = offset - this.#start;
    return index < this.text.length && this.text.charCodeAt(index) !== COLON ? index : -1;
  }

  #decode(bytes: Buffer, offset: number): void {
    const firstCr = bytes.indexOf(CR);
    const blankLine = bytes.lastIndexOf(BLANK_LINE, firstCr);
    this.text = blankLine < 0 ? '' : bytes.toString('latin1', 0, blankLine + BLANK_LINE.length);
    this.isAscii = isAscii(bytes);
    this.#start = offset;
    this.#end = offset + bytes.length;
  }
}

/** `startsWith` is several times as slow. */
function isField(text: string, start: number, name: string): boolean {
  for (let at = 0; at < name.length; at++)
    if (text.charCodeAt(start + at) !== name.charCodeAt(at)) return false;
  const next = text.charCodeAt(start + name.length);
  return next === COLON || next === LF;
}

function fieldValue(text: string, colon: number, end: number): string {
  return text.slice(text.charCodeAt(colon + 1) === SPACE ? colon + 2 : colon + 1, end);
}

function eventOf(data: string, type: string, id?: string, retry?: number): ServerSentEvent {
  const event: ServerSentEvent = type === '' ? { data } : { data, event: type };
  if (id !== undefined) event.id = id;
  if (retry !== undefined) event.retry = retry;
  return event;
}

function isLineEnd(byte: number | undefined): boolean {
  return byte === LF || byte === CR;
}

/**
 * The size of the next block, or undefined if it has not all come.
 * A leading comment counts as a block, so that keep-alives do not pile up.
 */
function blockSize(input: FrameInput, atEnd: boolean): number | undefined {
  const { length } = input;
  const isComment = input.at(0) === COLON;
  for (let at = Math.max(1, input.seen - 1); at < length; at++) {
    const byte = input.at(at);
    if (!isLineEnd(byte)) continue;
    if (isComment) return at + 1;
    const previous = input.at(at - 1);
    if (!isLineEnd(previous) || (previous === CR && byte === LF)) continue;
    // Wait to see what follows a CR only if the peer writes CRLF. One that writes CR may send nothing more for hours.
    if (byte === LF || previous === CR || input.at(at - 2) !== CR) return at + 1;
    if (at + 1 < length || atEnd) return input.at(at + 1) === LF ? at + 2 : at + 1;
  }
  return undefined;
}

/** Passes over a block, as `blockSize` finds it but in constant memory, and tells whether it had data. */
function* skipBlock(input: ParserInput): Step<boolean> {
  let hasData = false;
  let lineStart = '';
  for (let lines = 0, previous = 0; ; ) {
    const byte = yield* input.number('u8');
    if (!isLineEnd(byte)) {
      if (lineStart.length < 8) lineStart += String.fromCharCode(byte);
    } else if (byte === CR || previous !== CR) {
      if (lineStart === '' || (lines++ === 0 && lineStart[0] === ':')) return hasData;
      hasData ||= /^(\xef\xbb\xbf)?data(:|$)/.test(lineStart);
      lineStart = '';
    }
    previous = byte;
  }
}

function format(message: ServerSentEvent): string {
  if (typeof message?.data !== 'string') refuse(`the data must be a string, not ${kindOf(message?.data)}`);
  const { data, event, id, retry } = message;
  if (retry !== undefined && !(Number.isSafeInteger(retry) && retry >= 0))
    refuse(`retry must be a whole number of milliseconds, not ${retry}`);
  if (id !== undefined && String(id).includes('\0')) refuse('the id cannot contain a NUL');
  let text = '';
  for (const [name, value] of Object.entries({ event, id, retry })) {
    if (value === undefined) continue;
    if (LINE_END.test(String(value))) refuse(`the ${name} cannot contain a line end`);
    text += `${name}: ${value}\n`;
  }
  text += `data: ${data.split(LINE_END).join('\ndata: ')}\n\n`;
  return text.isWellFormed() ? text : refuse('UTF-8 cannot carry half of a surrogate pair');
}

function refuse(problem: string): never {
  throw new ChannelError('BAD_DATA', problem);
}
