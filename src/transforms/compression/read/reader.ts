import { ChannelError, type Layer, type MaybePromise, type Output } from '../../../channel/index.js';
import { EMPTY } from '../../../helpers/bytes.js';
import { hasCode } from '../../../helpers/errors.js';
import { joined, tailOf } from '../../support/output.js';
import { Damage, type Decoder, type Format, type Work } from '../format.js';
import { readTrailer } from './trailer.js';

const MIN_LIMIT = 2048;

/**
 * The way up: expands on demand, and takes no byte past the end of the compressed stream.
 *
 * A pop runs a call of `read` to its end. So that it finds the same under any chunking, a call stops wherever the payload
 * could be over (after a member, at a flush that may be the end, before damage) and puts the rest of its chunk back.
 */
export class DecompressReader {
  readonly #format: Format;
  #decoder: Decoder | undefined;
  #state: 'before' | 'inside' | 'between' | 'after' = 'before';
  /** What may be the start of a member. */
  #held = EMPTY;
  /** Where the member being read starts, or the next one would. */
  #offset = 0;
  /** Damage that was found, for whoever comes next. */
  #fault: ChannelError | undefined;
  /** The most input for the next call, or -1. */
  #limit = -1;

  constructor(format: Format) {
    this.#format = format;
  }

  /** Putting bytes back copies them, so chunks are kept about as short as the stretches between stops. */
  limit(): number {
    return this.#limit;
  }

  read(chunk: Buffer, layer: Layer): Output {
    if (this.#fault) throw this.#fault;
    this.#decoder ??= this.#format.newDecoder();
    return outputOf(this.#decoder, this.#read(this.#decoder, chunk, layer));
  }

  /** At the end of input. */
  drain(layer: Layer): Output {
    return this.#decoder ? outputOf(this.#decoder, this.#drain(this.#decoder, layer)) : null;
  }

  /** Checks that all the payload was read. A pop that has to wait for the peer calls `beforeWaiting` first. */
  pop(layer: Layer, beforeWaiting: () => Promise<void>): MaybePromise<void> {
    const decoder = this.#decoder;
    if (!decoder) return;
    if (this.#state === 'between') layer.endInput(this.#held);
    if (this.#state === 'before' || layer.buffered > 0) throw poppedEarly();
    if (this.#fault) throw this.#fault;
    if (this.#state === 'inside') return this.#finish(decoder, layer, beforeWaiting);
  }

  reset(): void {
    this.#decoder?.close();
    this.#decoder = this.#fault = undefined;
    this.#state = 'before';
    this.#held = EMPTY;
    this.#offset = 0;
    this.#limit = -1;
  }

  *#read(decoder: Decoder, chunk: Buffer, layer: Layer): Work {
    let data = joined(this.#held, chunk);
    this.#held = EMPTY;
    if (this.#limit > 0) this.#limit = Math.max(this.#limit, 2 * chunk.length);
    while (data.length > 0) {
      if (this.#state === 'between') data = this.#afterPadding(data);
      if (this.#state !== 'inside' && !this.#begin(decoder, data, layer)) return;
      const before = decoder.taken;
      let made = false;
      try {
        for (const item of decoder.feed(data)) {
          made ||= 'length' in item;
          yield item;
        }
      } catch (error) {
        this.#fault = this.#damaged(decoder, error);
        if (made && putBack(layer, data.subarray(decoder.taken - before))) return;
        throw this.#fault;
      }
      const used = decoder.taken - before;
      data = data.subarray(used);
      if (decoder.ended) this.#endMember(decoder);
      if (this.#state === 'after') return layer.endInput(data);
      if (!putBack(layer, data)) continue;
      this.#limit = Math.max(MIN_LIMIT, 2 * used);
      return;
    }
  }

  #afterPadding(data: Buffer): Buffer {
    let zeros = 0;
    while (this.#format.padded && data[zeros] === 0) zeros++;
    this.#offset += zeros;
    return data.subarray(zeros);
  }

  /** Starts a member if `data` starts one. */
  #begin(decoder: Decoder, data: Buffer, layer: Layer): boolean {
    if (data.length === 0) return false;
    const { name, starts, joinsMembers } = this.#format;
    const first = this.#state === 'before';
    const startsOne = first || joinsMembers ? !starts || starts(data) : false;
    if (startsOne === undefined) {
      this.#held = tailOf(data, 0);
    } else if (startsOne) {
      if (!first) decoder.reset();
      this.#state = 'inside';
    } else if (first) {
      throw new ChannelError('BAD_DATA', `not ${name} data: it starts with 0x${data.toString('hex', 0, 2)}`);
    } else {
      this.#state = 'after';
      layer.endInput(data);
    }
    return this.#state === 'inside';
  }

  #endMember(decoder: Decoder): void {
    this.#offset += decoder.taken;
    this.#state = this.#format.joinsMembers || this.#format.padded ? 'between' : 'after';
  }

  *#drain(decoder: Decoder, layer: Layer): Work {
    const inside = this.#state === 'inside';
    const offset = this.#offset + (inside ? decoder.taken : this.#held.length);
    if (this.#fault) throw this.#fault;
    if (inside ? !(yield* decoder.isWhole()) : this.#state === 'before') {
      throw new ChannelError(
        'TRUNCATED',
        `the input ends at offset ${offset}, before the end of the compressed stream`,
      );
    }
    if (inside && decoder.ended) this.#endMember(decoder);
    if (this.#state === 'after' || this.#held.length > 0) layer.endInput(this.#held);
    this.#held = EMPTY;
  }

  async #finish(decoder: Decoder, layer: Layer, beforeWaiting: () => Promise<void>): Promise<void> {
    await beforeWaiting();
    const whole = await readTrailer(decoder, layer).catch((cause) => {
      throw cause instanceof Damage ? this.#damaged(decoder, cause) : poppedEarly({ cause });
    });
    if (!whole) throw poppedEarly();
  }

  #damaged(decoder: Decoder, error: unknown): ChannelError {
    if (!(error instanceof Damage)) throw error;
    const offset = this.#offset + decoder.taken;
    return new ChannelError(
      'BAD_DATA',
      `bad ${this.#format.name} data at or after offset ${offset}: ${error.message}`,
    );
  }
}

function poppedEarly(options?: ErrorOptions): ChannelError {
  return new ChannelError('TRUNCATED', 'popped before the end of the compressed stream', options);
}

/** False if there is nothing to put back, or nowhere to put it, as under `inverse`. */
function putBack(layer: Layer, rest: Buffer): boolean {
  if (rest.length === 0) return false;
  try {
    layer.unread(rest);
    return true;
  } catch (error) {
    if (hasCode(error, 'UNSUPPORTED')) return false;
    throw error;
  }
}

function outputOf(decoder: Decoder, work: Work): Output {
  return decoder.synchronous ? (work as Iterable<Buffer>) : awaiting(work);
}

async function* awaiting(work: Work): AsyncGenerator<Buffer> {
  for (const item of work) {
    if ('length' in item) yield item;
    else await item;
  }
}
