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
import type { Encoded, LayerDescription, WorkerLink } from './calls.js';
import { cloneable } from './clone.js';
import { SharedOffset } from './shared-offset.js';

/** In the worker: runs a framing over borrowed input, on a channel of its own. */
export class WorkerFraming<In extends {}, Out> {
  readonly #used: SharedOffset = new SharedOffset();
  finished = false;
  readonly #link: WorkerLink;
  readonly #id: number;
  readonly #framing: Framing<In, Out>;
  readonly #local: Channel;
  /** Knows how much of the borrowed input the framing is done with. */
  #meter: Layer | undefined;
  /** A record was lent whole, so its end comes next. */
  #atEndOfRecord = false;

  constructor(link: WorkerLink, id: number, framing: Framing<In, Out>) {
    this.#link = link;
    this.#id = id;
    this.#framing = framing;
    this.#local = createChannel({
      read: () => this.#borrow(),
      endRecord: framing.endsRecord ? ignore : undefined,
    });
  }

  describe(): LayerDescription['framing'] {
    const { endsRecord = false, maxSize } = this.#framing;
    return { endsRecord, maxSize, used: this.#used.memory };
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
      read: (input) => this.#decode('read', input),
      drain: (input) => this.#decode('drain', input),
      skip: framing.skip?.bind(framing),
      clear: (layer) => framing.clear?.(layer),
      write: () => '',
    });
    return {
      receive: (options) => incoming.receive(options),
      skip: (options) => incoming.skip(options).finally(() => this.#advancePastSkipped()),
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
    this.#advancePastSkipped();
    await (closed ? this.#local.close() : this.#local.pop()).catch(ignore);
  }

  abort(reason: unknown): void {
    this.finished = true;
    void this.#local.abort(reason);
  }

  async #borrow(): Promise<Buffer | null> {
    const wasRecord = this.#atEndOfRecord;
    this.#atEndOfRecord = false;
    if (wasRecord) return null;
    this.#advancePastSkipped();
    const chunk = await this.#link.call('borrow', { id: this.#id });
    // The framing's `finalize` is on its way, and ends the read.
    if (chunk === 'recalled') return new Promise(ignore);
    this.#atEndOfRecord = chunk !== null && this.#framing.endsRecord === true;
    return chunk;
  }

  /** A message counts only if the shared offset passes it before the host takes its bytes back. */
  #decode(method: 'read' | 'drain', input: FrameInput): In | undefined {
    const message = this.#framing[method]?.(input);
    const counts = message !== undefined || (method === 'drain' && input.length === 0);
    return counts && this.#used.advance(input.offset) ? message : undefined;
  }

  /** Padding and skipped messages are used up too, though no message came of them. */
  #advancePastSkipped(): void {
    this.#used.advance(this.#meter?.used ?? 0);
  }

  #write(message: Out, flush: boolean, signal?: AbortSignal): Promise<void> {
    return this.#link.call('writeMessage', { id: this.#id, message: this.#encode(message), flush }, signal);
  }

  #encode(message: Out): Encoded {
    try {
      return { encoded: this.#framing.write(message) };
    } catch (error) {
      return { error: cloneable(error) };
    }
  }
}
