// The event stream format of the HTML standard.
import {
  ChannelError,
  type FrameInput,
  type Framing,
  type FramingOptions,
  locate,
  type Step,
} from '../../../channel/index.js';
import { kindOf } from '../../../helpers/bytes.js';
import { checkMaxSize, warnOfUnknown } from '../../../helpers/options.js';
import { exclusive } from '../../support/exclusive.js';
import { startsWith } from '../../support/output.js';
import { BYTE_ORDER_MARKS, encodingAdvice, wideEncodingOf } from '../../text/detect.js';
import { blockSize, isLineEnd, Lookahead, skipBlock } from './blocks.js';

/** A message of {@link serverSentEvents}. A field that was not given is absent. */
export interface ServerSentEvent {
  data: string;
  event?: string | undefined;
  id?: string | undefined;
  /** How long a client should wait before it reconnects, in milliseconds. */
  retry?: number | undefined;
}

const LF = 0x0a;
const SPACE = 0x20;
const COLON = 0x3a;
const MARK = BYTE_ORDER_MARKS['utf-8'];
const LINE_END = /\r\n?|\n/;
/** The blank line may be CRLF. */
const MAX_OVERHEAD = 2;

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

/** For so short a name, a loop is quicker than `startsWith`. */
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
