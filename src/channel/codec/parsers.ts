// The two ways to use a parser: as a framing, and for one read.
import { kindOf } from '../../helpers/bytes.js';
import { checkMaxSize, warnOfUnknown } from '../../helpers/options.js';
import type { ByteQueue } from '../buffer/byte-queue.js';
import { broken } from '../contract.js';
import { locate } from '../errors.js';
import { ByteRequest, type ReadRequest } from '../read-requests.js';
import type { Reader } from '../reader.js';
import type { FrameInput, Framing, FramingDefinition, Parser } from '../types.js';
import { cutShort } from './frame-decoder.js';
import { ParserRun } from './parser-run.js';

/**
 * Makes a framing of a parser: a generator that reads one message, and is resumed where it paused for input.
 * Without `write`, the channel is not writable while the framing is on it.
 */
export function framing<In extends {}, Out = In>(definition: FramingDefinition<In, Out>): Framing<In, Out> {
  if (typeof definition !== 'object' || definition === null)
    throw new TypeError(`framing needs { read, write }, not ${kindOf(definition)}`);
  warnOfUnknown('framing', definition, ['name', 'read', 'write', 'skip', 'maxSize']);
  const parser = checkParser(definition.read, 'read').bind(definition);
  const maxSize = checkMaxSize(definition.maxSize);
  // One framing may serve many channels, and each has an input of its own.
  const paused = new WeakMap<FrameInput, ParserRun<In>>();
  return {
    kind: 'framing',
    name: definition.name,
    maxSize,
    read(input): In | undefined {
      let run = input.seen > 0 ? paused.get(input) : undefined;
      if (run) paused.delete(input);
      if (run?.start !== input.offset) run = new ParserRun(parser, input, maxSize, false);
      if (run.resume()) return messageOf(run);
      paused.set(input, run);
      return undefined;
    },
    write: definition.write?.bind(definition) as Framing<In, Out>['write'],
    skip: definition.skip && checkParser(definition.skip, 'skip').bind(definition),
  };
}

/** The read behind `channel.parse`. */
export class Parsed<T extends {}> extends ByteRequest implements ReadRequest<T | null> {
  readonly call = 'parse';
  readonly #parser: Parser<T>;
  #run: ParserRun<T> | undefined;

  constructor(parser: Parser<T>, maxSize: number | undefined) {
    super(checkMaxSize(maxSize));
    this.#parser = checkParser(parser, 'a parser');
  }

  take(queue: ByteQueue, reader: Reader): T | undefined {
    if (queue.available === 0) return undefined;
    const cursor = reader.cursor.open(queue, this.size, false);
    if (!this.#run || queue.seen === 0) this.#run = new ParserRun(this.#parser, cursor, this.size, false);
    if (!this.#run.resume()) {
      queue.seen = queue.available;
      return undefined;
    }
    const message = messageOf(this.#run);
    queue.skip(cursor.taken);
    return message;
  }

  takeAtEnd(queue: ByteQueue, reader: Reader): null {
    return noMessageAtEnd(queue, reader);
  }
}

export function noMessageAtEnd(queue: ByteQueue, reader: Reader): null {
  if (queue.available > 0) throw locate(reader.truncated(cutShort(queue)), queue.offset);
  reader.passEnd();
  return null;
}

function checkParser<T>(parser: Parser<T>, name: string): Parser<T> {
  if (typeof parser === 'function') return parser;
  throw new TypeError(`${name} must be a generator function, not ${kindOf(parser)}`);
}

function messageOf<T>({ result }: ParserRun<T>): T {
  if (result !== undefined && result !== null) return result;
  throw broken(`the parser returned ${result}, which would look like the end of input`);
}
