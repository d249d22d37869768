import {
  type Channel,
  createChannel,
  type FrameInput,
  type Framing,
  type Layer,
  type Messages,
} from '../../channel/index.js';
import { signalOf } from '../../helpers/call-options.js';
import { ignore } from '../../helpers/waiting.js';
import type { Encoded, GuestLink } from './calls.js';
import { packError } from './clone.js';
import { claim, openLedger } from './shared-offset.js';

/** In the guest: runs a framing over borrowed input, on a channel of its own. */
export class HostedFraming<In extends {}, Out> {
  readonly ledger: BigInt64Array = openLedger();
  finished = false;
  readonly #link: GuestLink;
  readonly #id: number;
  readonly #framing: Framing<In, Out>;
  readonly #local: Channel;
  /** Knows how much of the borrowed input the framing is done with. */
  #meter: Layer | undefined;
  /** A record was lent whole, so its end comes next. */
  #atEndOfRecord = false;

  constructor(link: GuestLink, id: number, framing: Framing<In, Out>) {
    this.#link = link;
    this.#id = id;
    this.#framing = framing;
    this.#local = createChannel({
      read: () => this.#borrow(),
      endRecord: framing.endsRecord ? ignore : undefined,
    });
  }

  async open(): Promise<Messages<In, Out>> {
    const framing = this.#framing;
    // Neither push is awaited before the other, so that a pop finds them both.
    void this.#local.push({
      oneToOne: true,
      initialize: (_, layer) => {
        this.#meter = layer;
      },
      read: (data) => data,
    });
    const incoming = await this.#local.push<In, never>({
      kind: 'framing',
      name: framing.name,
      maxSize: framing.maxSize,
      endsRecord: framing.endsRecord,
      read: (input) => this.#claimed('read', input),
      drain: (input) => this.#claimed('drain', input),
      skip: framing.skip?.bind(framing),
      clear: (layer) => framing.clear?.(layer),
      write: () => '',
    });
    return {
      receive: (options) => incoming.receive(options),
      skip: (options) => incoming.skip(options).finally(() => this.#claimPassed()),
      forEach: (handler, options) => incoming.forEach(handler, options),
      [Symbol.asyncIterator]: () => incoming[Symbol.asyncIterator](),
      write: (message) => this.#write(message, false),
      send: (message, options) => this.#write(message, true, signalOf('send', options)),
    };
  }

  /** Ends the reads that wait: cleanly after a pop, and with an error after a close. */
  async finish(closed: boolean): Promise<void> {
    if (this.finished) return;
    this.finished = true;
    this.#claimPassed();
    await (closed ? this.#local.close() : this.#local.pop()).catch(ignore);
  }

  async #borrow(): Promise<Buffer | null> {
    const wasRecord = this.#atEndOfRecord;
    this.#atEndOfRecord = false;
    if (wasRecord) return null;
    this.#claimPassed();
    const chunk = await this.#link.call('borrow', { id: this.#id });
    // The word that the framing is gone follows, and ends the read.
    if (chunk === 'recalled') return new Promise(ignore);
    this.#atEndOfRecord = chunk !== null && this.#framing.endsRecord === true;
    return chunk;
  }

  /** A message counts only if its bytes are entered in the ledger before the owner takes them back. */
  #claimed(method: 'read' | 'drain', input: FrameInput): In | undefined {
    const message = this.#framing[method]?.(input);
    const counts = message !== undefined || (method === 'drain' && input.length === 0);
    return counts && claim(this.ledger, input.offset) ? message : undefined;
  }

  /** Enters what went without becoming a message: padding, and what was skipped. */
  #claimPassed(): void {
    claim(this.ledger, this.#meter?.used ?? 0);
  }

  #write(message: Out, flush: boolean, signal?: AbortSignal): Promise<void> {
    return this.#link.call('writeMessage', { id: this.#id, message: this.#encode(message), flush }, signal);
  }

  #encode(message: Out): Encoded {
    try {
      return { bytes: this.#framing.write(message) };
    } catch (error) {
      return { error: packError(error) };
    }
  }
}
