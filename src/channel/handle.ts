// The public `Layer`: a view of a stage, through which a layer acts by itself.
import { copyOf, EMPTY, toBuffer } from '../helpers/bytes.js';
import { sendOptionsOf, signalOf } from '../helpers/call-options.js';
import { DONE, ignore } from '../helpers/waiting.js';
import { broken } from './contract.js';
import { ChannelError } from './errors.js';
import type { Handshake } from './handshake.js';
import { ownAhead, rewind, usedOutput } from './read-ahead.js';
import { send } from './send.js';
import type { LayerStage } from './stage.js';
import { TransformStage } from './transform-stage.js';
import type { Layer, SendOptions } from './types.js';

type RareCalls = Pick<Layer, 'send' | 'receive' | 'deliver' | 'interrupt'>;

/** Its functions can be passed around without it. */
export class Handle implements Layer {
  readonly name: string;
  readonly base: unknown;
  readonly #stage: LayerStage;
  /** Few layers use them, and an idle channel should be small. */
  #rareCalls: RareCalls | undefined;

  constructor(stage: LayerStage) {
    this.name = stage.name;
    this.base = stage.stack.shownBase;
    this.#stage = stage;
  }

  get buffered(): number {
    return this.#stage instanceof TransformStage ? ownAhead(this.#stage) : 0;
  }

  get used(): number {
    return this.#stage instanceof TransformStage ? usedOutput(this.#stage) : 0;
  }

  get atStart(): boolean {
    return this.#stage instanceof TransformStage && this.#stage.atStart;
  }

  get written(): boolean {
    return this.#stage.written === 'unflushed' || this.#stage.written === 'flushed';
  }

  get leaving(): boolean {
    return this.#stage.phase !== 'pushing' && this.#stage.phase !== 'pushed';
  }

  readonly commit = (): void => void (this.#stage instanceof TransformStage && this.#stage.commit());
  readonly endInput = (unused: Uint8Array = EMPTY): void => endInput(this.#stage, copyOf(unused));
  readonly unread = (data: Uint8Array): void => unread(this.#stage, copyOf(data));

  get send(): Layer['send'] {
    return this.#calls.send;
  }

  get receive(): Layer['receive'] {
    return this.#calls.receive;
  }

  get deliver(): Layer['deliver'] {
    return this.#calls.deliver;
  }

  get interrupt(): Layer['interrupt'] {
    return this.#calls.interrupt;
  }

  get #calls(): RareCalls {
    const stage = this.#stage;
    this.#rareCalls ??= {
      send(data, options): Promise<void> {
        const bytes = toBuffer(data);
        return quietly(() => sendFor(stage, bytes, sendOptionsOf(options)));
      },
      receive: (options) => quietly(() => receive(stage, signalOf('layer.receive', options))),
      deliver: (data) => deliver(stage, toBuffer(data)),
      interrupt(error): void {
        if (stage.phase === 'pushed') stage.stack.reader.interrupt(stage.wrapError(error, 'read'));
      },
    };
    return this.#rareCalls;
  }
}

function sendFor(stage: LayerStage, data: Buffer, options: SendOptions): Promise<void> {
  if (stage.phase === 'gone') throw gone(stage);
  if (stage.written === 'ended')
    throw new ChannelError('MODE', 'there is no output below to send on, or it has been ended');
  const handshake = handshakeOf(stage);
  if (handshake) handshake.didIo = true;
  if (data.length === 0 && !options.flush) return DONE;
  stage.sentUnflushed = !options.flush;
  return send(stage, data, options);
}

function receive(stage: LayerStage, signal: AbortSignal | undefined): Promise<Buffer | null> {
  const handshake = handshakeOf(stage);
  if (!handshake)
    throw new ChannelError('MODE', 'a layer can receive only while it is being pushed or popped');
  if (!stage.below.readable) throw new ChannelError('MODE', 'there is no input below to receive');
  catchUpWithReader(stage);
  return handshake.receive(signal);
}

function deliver(stage: LayerStage, data: Buffer): void {
  if (!(stage instanceof TransformStage)) throw broken('a framing cannot deliver bytes');
  // After a close nobody could read them anyway, and a timer may well come late.
  if (stage.stack.over) return;
  if (stage.phase === 'gone') throw gone(stage);
  if (data.length === 0) return;
  catchUpWithReader(stage);
  stage.deliver(data);
  stage.stack.scheduler.runSoon();
}

function endInput(stage: LayerStage, unused: Buffer): void {
  if (!(stage instanceof TransformStage)) throw broken('a framing cannot end its input');
  const wasReceived = unused.length > 0 && handshakeOf(stage)?.untake(unused);
  stage.endInput(wasReceived ? EMPTY : unused);
  if (wasReceived) stage.below.buffer.unshift(unused);
  stage.stack.scheduler.runSoon();
}

/** Bytes that the layer has just taken go back as never taken, so that a pop below can still restore their raw form. */
function unread(stage: LayerStage, data: Buffer): void {
  const { stack, below } = stage;
  const wasTaken =
    data.length <= stage.borrowed ||
    handshakeOf(stage)?.untake(data) ||
    (stage instanceof TransformStage && stage.history.untake(data));
  if (wasTaken) below.buffer.unshift(data);
  else below.unread(data);
  stack.scheduler.runSoon();
}

/** In its pop a `oneToOne` layer talks from where the reader is, however far it happens to have read ahead. */
function catchUpWithReader(stage: LayerStage): void {
  if (stage instanceof TransformStage && stage.phase !== 'pushing' && handshakeOf(stage)) rewind(stage);
}

function handshakeOf(stage: LayerStage): Handshake | undefined {
  const { handshake } = stage.stack;
  return handshake?.stage === stage ? handshake : undefined;
}

function gone(stage: LayerStage): ChannelError {
  return new ChannelError('CLOSED', `the layer ${stage.name} is no longer pushed`);
}

/** A layer often does not await these calls, and whatever makes them fail is reported to the channel's callers too. */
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
