import { ChannelError, type Layer, type MaybePromise, type Output } from '../../../channel/index.js';
import { EMPTY } from '../../../helpers/bytes.js';
import { hasCode } from '../../../helpers/errors.js';
import { joined, tailOf } from '../../support/output.js';
import { Damage, type Decoder, type Decoding, type Format, isWhole } from '../format.js';
import { readTrailer } from './trailer.js';

const MIN_LIMIT = 2048;

/**
 * The reading half of a layer. It expands on demand, and takes no byte past the end of the compressed stream.
 *
 * A pop lets a running `read` finish. For the pop's outcome not to depend on chunking, a `read` returns wherever the payload
 * could be over (after a member, at a flush that may be the end, before damage) and puts the rest of its chunk back.
 */
export class DecompressReader {
  readonly #format: Format;
  #decoder: Decoder | undefined;
  /** Relative to the members. 'abandoned' is in the middle of one, with a pop under way. */
  #state: 'before' | 'inside' | 'between' | 'after' | 'abandoned' = 'before';
  /** What may be the start of a magic number. */
  #partialMagic = EMPTY;
  /** Where the member being read starts, or the next one would. */
  #offset = 0;
  /** Damage that the next read, or the pop, must report. */
  #fault: ChannelError | undefined;
  /** The most input for the next call, or -1. */
  #limit = -1;

  constructor(format: Format) {
    this.#format = format;
  }

  /** Putting bytes back copies them, so chunks are kept about as short as the last call needed. */
  limit(): number {
    return this.#limit;
  }

  read(chunk: Buffer, layer: Layer): Output {
    if (this.#fault) this.#fail(layer, chunk);
    this.#decoder ??= this.#format.newDecoder();
    return outputOf(this.#decoder, this.#read(this.#decoder, chunk, layer));
  }

  /** At the end of input. */
  drain(layer: Layer): Output {
    if (this.#decoder) return outputOf(this.#decoder, this.#drain(this.#decoder, layer));
    if (this.#format.allowEmpty === false) throw cutShort(0);
    return null;
  }

  /** Checks that all the payload was read. A pop that has to wait for the peer calls `beforeWaiting` first. */
  pop(layer: Layer, beforeWaiting: () => Promise<void>): MaybePromise<void> {
    const decoder = this.#decoder;
    if (!decoder) return;
    if (this.#partialMagic.length > 0) layer.endInput(this.#partialMagic);
    if (this.#state === 'before' || this.#state === 'abandoned' || layer.buffered > 0) throw poppedEarly();
    if (this.#fault) throw this.#fault;
    if (this.#state === 'inside') return this.#finish(decoder, layer, beforeWaiting);
  }

  reset(): void {
    this.#decoder?.close();
    this.#decoder = this.#fault = undefined;
    this.#state = 'before';
    this.#partialMagic = EMPTY;
    this.#offset = 0;
    this.#limit = -1;
  }

  *#read(decoder: Decoder, chunk: Buffer, layer: Layer): Decoding {
    let data = joined(this.#partialMagic, chunk);
    this.#partialMagic = EMPTY;
    if (this.#limit > 0) this.#limit = Math.max(this.#limit, 2 * chunk.length);
    while (data.length > 0) {
      if (this.#state === 'between') data = this.#afterPadding(data);
      if (this.#state !== 'inside' && !this.#begin(decoder, data, layer)) return;
      const before = decoder.taken;
      const hadOutput = yield* this.#decode(decoder, data, layer);
      const used = decoder.taken - before;
      data = data.subarray(used);
      if (this.#fault) {
        if (hadOutput && tryUnread(layer, data)) return;
        this.#fail(layer, data);
      }
      if (this.#state === 'abandoned') return void tryUnread(layer, data);
      if (decoder.ended) this.#endMember(decoder);
      if (this.#state === 'after') return layer.endInput(data);
      if (!tryUnread(layer, data)) continue;
      this.#limit = Math.max(MIN_LIMIT, 2 * used);
      return;
    }
  }

  /** Returns whether there was any output. Damage is left in `#fault`. */
  *#decode(decoder: Decoder, data: Buffer, layer: Layer): Decoding<boolean> {
    let hadOutput = false;
    try {
      for (const item of decoder.feed(data)) {
        if (!hadOutput && 'length' in item) {
          hadOutput = true;
          layer.commit?.();
        }
        yield item;
        // The pop is going to fail, and the rest of this chunk could expand to gigabytes.
        if (layer.leaving && layer.buffered > 0) {
          this.#state = 'abandoned';
          break;
        }
      }
    } catch (error) {
      if (!(error instanceof Damage)) throw error;
      this.#fault = this.#damaged(decoder, error);
    }
    return hadOutput;
  }

  /** `rest` starts at the damage, and is what can be read after the pop. */
  #fail(layer: Layer, rest: Buffer): never {
    layer.endInput(rest);
    throw this.#fault;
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
    const startsOne = first || joinsMembers || decoder.skippable ? !starts || starts(data) : false;
    if (startsOne === undefined) {
      this.#partialMagic = tailOf(data, 0);
    } else if (startsOne) {
      if (starts) layer.commit?.();
      if (!first) decoder.reset();
      this.#state = 'inside';
    } else if (first) {
      const problem = `not ${name} data: it starts with 0x${startOf(data, starts)}`;
      throw new ChannelError('BAD_DATA', problem, { offset: 0 });
    } else {
      this.#state = 'after';
      layer.endInput(data);
    }
    return this.#state === 'inside';
  }

  #endMember(decoder: Decoder): void {
    const { joinsMembers, padded } = this.#format;
    this.#offset += decoder.taken;
    this.#state = joinsMembers || padded || decoder.skippable ? 'between' : 'after';
  }

  *#drain(decoder: Decoder, layer: Layer): Decoding {
    const inside = this.#state === 'inside';
    const offset = this.#offset + (inside ? decoder.taken : this.#partialMagic.length);
    if (this.#fault) throw this.#fault;
    if (inside ? !(yield* isWhole(decoder)) : this.#state === 'before') throw cutShort(offset);
    if (inside && decoder.ended) this.#endMember(decoder);
    if (this.#state === 'after' || this.#partialMagic.length > 0) layer.endInput(this.#partialMagic);
    this.#partialMagic = EMPTY;
  }

  async #finish(decoder: Decoder, layer: Layer, beforeWaiting: () => Promise<void>): Promise<void> {
    await beforeWaiting();
    const whole = await readTrailer(decoder, layer).catch((cause) => {
      throw cause instanceof Damage ? this.#damaged(decoder, cause) : cause;
    });
    if (!whole) throw poppedEarly();
  }

  #damaged(decoder: Decoder, { message }: Damage): ChannelError {
    const offset = this.#offset + decoder.taken;
    const problem = `bad ${this.#format.name} data at or after offset ${offset}: ${message}`;
    return new ChannelError('BAD_DATA', problem, { offset });
  }
}

/** The bytes up to the first that is not of the magic number, in hex. Whether more have come depends on chunking. */
function startOf(data: Buffer, starts: Format['starts']): string {
  let length = 1;
  while (starts?.(data.subarray(0, length)) === undefined) length++;
  return data.toString('hex', 0, length);
}

function cutShort(offset: number): ChannelError {
  const problem = `the input ends at offset ${offset}, before the end of the compressed stream`;
  return new ChannelError('TRUNCATED', problem, { offset });
}

function poppedEarly(): ChannelError {
  return new ChannelError('TRUNCATED', 'popped before the end of the compressed stream');
}

/** False if there is nothing to put back, or nowhere to put it, as under `inverse`. */
function tryUnread(layer: Layer, rest: Buffer): boolean {
  if (rest.length === 0) return false;
  try {
    layer.unread(rest);
    return true;
  } catch (error) {
    if (hasCode(error, 'UNSUPPORTED')) return false;
    throw error;
  }
}

function outputOf(decoder: Decoder, decoding: Decoding): Output {
  return decoder.synchronous ? (decoding as Iterable<Buffer>) : awaiting(decoding);
}

async function* awaiting(decoding: Decoding): AsyncGenerator<Buffer> {
  for (const item of decoding) {
    if ('length' in item) yield item;
    else await item;
  }
}
