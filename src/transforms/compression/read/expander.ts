import { ChannelError, type Layer, type MaybePromise, type Output } from '../../../channel/index.js';
import { EMPTY } from '../../../helpers/bytes.js';
import { hasCode } from '../../../helpers/errors.js';
import { joined, tailOf } from '../../support/output.js';
import { Damage, type Format, type Unpacker, type Work } from '../format.js';
import { readTrailer } from './trailer.js';

const MIN_LIMIT = 2048;

/**
 * The way up: expands on demand, and takes no byte past the end of the compressed stream.
 *
 * A pop runs a call of `read` to its end. So that it finds the same under any chunking, a call stops wherever the payload
 * could be over (after a member, at a flush that may be the end, before damage) and puts the rest of its chunk back.
 */
export class Expander {
  readonly #format: Format;
  #unpacker: Unpacker | undefined;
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
    this.#unpacker ??= this.#format.newUnpacker();
    return outputOf(this.#unpacker, this.#read(this.#unpacker, chunk, layer));
  }

  /** At the end of input. */
  drain(layer: Layer): Output {
    return this.#unpacker ? outputOf(this.#unpacker, this.#drain(this.#unpacker, layer)) : null;
  }

  /** Checks that all the payload was read. A pop that has to wait for the peer calls `beforeWaiting` first. */
  pop(layer: Layer, beforeWaiting: () => Promise<void>): MaybePromise<void> {
    const unpacker = this.#unpacker;
    if (!unpacker) return;
    if (this.#state === 'between') layer.endInput(this.#held);
    if (this.#state === 'before' || layer.buffered > 0) throw poppedEarly();
    if (this.#fault) throw this.#fault;
    if (this.#state === 'inside') return this.#finish(unpacker, layer, beforeWaiting);
  }

  reset(): void {
    this.#unpacker?.close();
    this.#unpacker = this.#fault = undefined;
    this.#state = 'before';
    this.#held = EMPTY;
    this.#offset = 0;
    this.#limit = -1;
  }

  *#read(unpacker: Unpacker, chunk: Buffer, layer: Layer): Work {
    let data = joined(this.#held, chunk);
    this.#held = EMPTY;
    if (this.#limit > 0) this.#limit = Math.max(this.#limit, 2 * chunk.length);
    while (data.length > 0) {
      if (this.#state === 'between') data = this.#afterPadding(data);
      if (this.#state !== 'inside' && !this.#begin(unpacker, data, layer)) return;
      const before = unpacker.taken;
      let made = false;
      try {
        for (const item of unpacker.feed(data)) {
          made ||= 'length' in item;
          yield item;
        }
      } catch (error) {
        this.#fault = this.#damaged(unpacker, error);
        if (made && putBack(layer, data.subarray(unpacker.taken - before))) return;
        throw this.#fault;
      }
      const used = unpacker.taken - before;
      data = data.subarray(used);
      if (unpacker.ended) this.#endMember(unpacker);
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
  #begin(unpacker: Unpacker, data: Buffer, layer: Layer): boolean {
    if (data.length === 0) return false;
    const { name, starts, joinsMembers } = this.#format;
    const first = this.#state === 'before';
    const startsOne = first || joinsMembers ? !starts || starts(data) : false;
    if (startsOne === undefined) {
      this.#held = tailOf(data, 0);
    } else if (startsOne) {
      if (!first) unpacker.reset();
      this.#state = 'inside';
    } else if (first) {
      throw new ChannelError('BAD_DATA', `not ${name} data: it starts with 0x${data.toString('hex', 0, 2)}`);
    } else {
      this.#state = 'after';
      layer.endInput(data);
    }
    return this.#state === 'inside';
  }

  #endMember(unpacker: Unpacker): void {
    this.#offset += unpacker.taken;
    this.#state = this.#format.joinsMembers || this.#format.padded ? 'between' : 'after';
  }

  *#drain(unpacker: Unpacker, layer: Layer): Work {
    const inside = this.#state === 'inside';
    const offset = this.#offset + (inside ? unpacker.taken : this.#held.length);
    if (this.#fault) throw this.#fault;
    if (inside ? !(yield* unpacker.isWhole()) : this.#state === 'before') {
      throw new ChannelError(
        'TRUNCATED',
        `the input ends at offset ${offset}, before the end of the compressed stream`,
      );
    }
    if (inside && unpacker.ended) this.#endMember(unpacker);
    if (this.#state === 'after' || this.#held.length > 0) layer.endInput(this.#held);
    this.#held = EMPTY;
  }

  async #finish(unpacker: Unpacker, layer: Layer, beforeWaiting: () => Promise<void>): Promise<void> {
    await beforeWaiting();
    const whole = await readTrailer(unpacker, layer).catch((cause) => {
      throw cause instanceof Damage ? this.#damaged(unpacker, cause) : poppedEarly({ cause });
    });
    if (!whole) throw poppedEarly();
  }

  #damaged(unpacker: Unpacker, error: unknown): ChannelError {
    if (!(error instanceof Damage)) throw error;
    const offset = this.#offset + unpacker.taken;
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

function outputOf(unpacker: Unpacker, work: Work): Output {
  return unpacker.synchronous ? (work as Iterable<Buffer>) : awaiting(work);
}

async function* awaiting(work: Work): AsyncGenerator<Buffer> {
  for (const item of work) {
    if ('length' in item) yield item;
    else await item;
  }
}
