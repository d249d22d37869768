import { copyOf, EMPTY, toBuffer } from '../helpers/bytes.js';
import { sendOptionsOf, signalOf } from '../helpers/call-options.js';
import { ignore } from '../helpers/waiting.js';
import { broken } from './contract.js';
import { ChannelError } from './errors.js';
import { returnRaw } from './input/hand-down.js';
import type { LayerInput } from './input/layer-input.js';
import type { Level } from './input/level.js';
import type { Reads } from './input/reads.js';
import { Receiver } from './input/receiver.js';
import type { WayUp } from './input/way-up.js';
import type { PushedLayer } from './layers/pushed-layer.js';
import type { Life } from './order/life.js';
import type { Scheduler } from './order/scheduler.js';
import { DONE, type Task } from './order/task.js';
import type { WayDown } from './output/way-down.js';
import { ownAhead, usedOutput } from './read-ahead.js';
import type { Layer, SendOptions } from './types.js';

interface Parts {
  readonly base: unknown;
  readonly life: Life;
  readonly scheduler: Scheduler;
  readonly wayUp: WayUp;
  readonly reads: Reads;
  readonly wayDown: WayDown;
}

/** A layer's place in the stack, and all that the layer can do there by itself. */
export class Place {
  readonly layer: PushedLayer;
  /** A framing has none. */
  readonly input: LayerInput | undefined;
  /** Whether the layer has sent or received, so that the stream is no longer as it was before the push. */
  talked = false;
  readonly #parts: Parts;
  readonly #below: Level;
  /** There during the push and the pop. */
  #receiver: Receiver | undefined;
  #unflushed = false;

  constructor(parts: Parts, layer: PushedLayer, input: LayerInput | undefined) {
    this.layer = layer;
    this.input = input;
    this.#parts = parts;
    this.#below = parts.wayUp.top;
    this.#below.framing = input ? undefined : layer.target;
    layer.handle = new Handle(this, parts.base);
  }

  /** Runs a push's or pop's `work`, during which the layer may receive and no read is served. */
  *whileReceiving(work: Task, signal: AbortSignal | undefined): Task {
    const { wayUp, scheduler, life, reads } = this.#parts;
    const receiver = new Receiver(this.#below, wayUp, scheduler, life, signal);
    this.#receiver = receiver;
    this.#below.lends = true;
    reads.holds++;
    wayUp.endWait();
    try {
      yield* work;
      if (receiver.asked) this.#flushSent();
    } catch (error) {
      throw receiver.cutShort ? signal?.reason : error;
    } finally {
      this.#receiver = undefined;
      this.#below.lends = false;
      receiver.stop();
      reads.holds--;
    }
  }

  send(data: Buffer, options: SendOptions): Promise<void> {
    const { layer } = this;
    const { life, wayDown } = this.#parts;
    if (layer.stage === 'gone') throw this.#gone();
    if (layer.output === 'ended')
      throw new ChannelError('MODE', 'there is no output below to send on, or it has been ended');
    this.talked = true;
    if (data.length === 0 && !options.flush) return DONE;
    this.#unflushed = !options.flush;
    return wayDown.send(layer, data, options, life);
  }

  receive(signal: AbortSignal | undefined): Promise<Buffer | null> {
    if (!this.#receiver)
      throw new ChannelError('MODE', 'a layer can receive only while it is being pushed or popped');
    if (!this.layer.modeBelow.readable) throw new ChannelError('MODE', 'there is no input below to receive');
    this.talked = true;
    this.#catchUpWithReader();
    this.#flushSent();
    return this.#receiver.receive(signal);
  }

  deliver(data: Buffer): void {
    if (!this.input) throw broken('a framing cannot deliver bytes');
    // After a close nobody could read them anyway, and a timer may well come late.
    if (this.#parts.life.over) return;
    if (this.layer.stage === 'gone') throw this.#gone();
    if (data.length > 0) this.#catchUpWithReader();
    this.input.deliver(data);
    this.#parts.scheduler.wakeSoon();
  }

  endInput(unused: Buffer): void {
    if (!this.input) throw broken('a framing cannot end its input');
    const received = unused.length > 0 && this.#receiver?.untake(unused);
    this.input.endInput(received ? EMPTY : unused);
    if (received) this.#below.giveBack(unused);
    this.#parts.scheduler.wakeSoon();
  }

  unread(data: Buffer): void {
    const borrowed = data.length <= (this.#below.framing?.borrowed ?? 0);
    if (borrowed || this.#receiver?.untake(data) || this.input?.untake(data)) this.#below.giveBack(data);
    else this.#below.putBack(data);
    this.#parts.scheduler.wakeSoon();
  }

  interrupt(error: unknown): void {
    if (this.layer.stage === 'pushed') this.#parts.wayUp.interrupt(this.layer.blame(error, 'read'));
  }

  /** What `flush('end')` has returned is a goodbye like any that is sent, and the peer may be waiting for it. */
  noteEndOfOutput(): void {
    this.#unflushed ||= this.layer.has('flush');
  }

  /** In its pop a `oneToOne` layer talks from where the reader is, however far it happens to have read ahead. */
  #catchUpWithReader(): void {
    if (this.input && this.#receiver && this.layer.stage === 'leaving') returnRaw(this.input);
  }

  /** The peer cannot answer what a layer below still holds. */
  #flushSent(): void {
    const { layer } = this;
    const { wayDown, life } = this.#parts;
    if (!this.#unflushed || layer.output === 'ended') return;
    this.#unflushed = false;
    void quietly(() => wayDown.send(layer, EMPTY, { flush: true }, life));
  }

  #gone(): ChannelError {
    return new ChannelError('CLOSED', `the layer ${this.layer.name} is no longer pushed`);
  }
}

/** A layer's talk is often not awaited, and whatever makes it fail is reported to the channel's own callers too. */
function quietly<T>(call: () => Promise<T>): Promise<T> {
  let result: Promise<T>;
  try {
    result = call();
  } catch (error) {
    result = Promise.reject(error);
  }
  if (result !== DONE) result.catch(ignore);
  return result;
}

/** The public face of a place. Its functions can be passed around without it. */
class Handle implements Layer {
  readonly name: string;
  readonly base: unknown;
  readonly #place: Place;
  /** Few layers talk, and an idle channel should be small. */
  #madeTalk: Talk | undefined;

  constructor(place: Place, base: unknown) {
    this.base = base;
    this.name = place.layer.name;
    this.#place = place;
  }

  get buffered(): number {
    return this.#place.input ? ownAhead(this.#place.input) : 0;
  }

  get used(): number {
    return this.#place.input ? usedOutput(this.#place.input) : 0;
  }

  get atStart(): boolean {
    return this.#place.input?.atStart ?? false;
  }

  get written(): boolean {
    return this.#place.layer.output === 'written';
  }

  get leaving(): boolean {
    return this.#place.layer.stage === 'leaving';
  }

  readonly commit = (): void => this.#place.input?.commit();
  readonly endInput = (unused: Uint8Array = EMPTY): void => this.#place.endInput(copyOf(unused));
  readonly unread = (data: Uint8Array): void => this.#place.unread(copyOf(data));

  get send(): Talk['send'] {
    return this.#talk.send;
  }

  get receive(): Talk['receive'] {
    return this.#talk.receive;
  }

  get deliver(): Talk['deliver'] {
    return this.#talk.deliver;
  }

  get interrupt(): Talk['interrupt'] {
    return this.#talk.interrupt;
  }

  get #talk(): Talk {
    this.#madeTalk ??= talkOf(this.#place);
    return this.#madeTalk;
  }
}

type Talk = Pick<Layer, 'send' | 'receive' | 'deliver' | 'interrupt'>;

function talkOf(place: Place): Talk {
  return {
    send(data, options): Promise<void> {
      const bytes = toBuffer(data);
      return quietly(() => place.send(bytes, sendOptionsOf(options)));
    },
    receive: (options) => quietly(() => place.receive(signalOf('layer.receive', options))),
    deliver: (data) => place.deliver(toBuffer(data)),
    interrupt: (error) => place.interrupt(error),
  };
}
