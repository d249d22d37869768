import type { Bytes, FrameInput, Framing, Layer, Messages, Mode } from '../../channel/index.js';
import { hasCode } from '../../helpers/errors.js';
import { FifoList } from '../../helpers/fifo-list.js';
import type { Encoded, LayerDescription } from './calls.js';
import { LayerProxy, type ProxyHost } from './layer-proxy.js';
import { SharedOffset } from './shared-offset.js';

/** In the host: holds the place of a worker's framing, and lends it raw input. */
export class FramingProxy extends LayerProxy implements Framing<Buffer, Encoded> {
  readonly kind = 'framing';
  readonly endsRecord: boolean;
  readonly maxSize: number | undefined;
  messages: Messages<Buffer, Encoded> | undefined;
  /** Lent, and not known to be used. The channel keeps the means to take that much back raw, and refuses to move. */
  borrowed = 0;
  readonly #used: SharedOffset;
  readonly #lent = new FifoList<Buffer>();
  /** The offset of the first of them. */
  #lentFrom = 0;
  #recalled = false;

  constructor(host: ProxyHost, description: LayerDescription) {
    super(host, description);
    const { endsRecord, maxSize, used } = description.framing as NonNullable<LayerDescription['framing']>;
    this.endsRecord = endsRecord;
    // A record is gathered here. Any other message is gathered, and limited, by the worker.
    this.maxSize = endsRecord ? maxSize : Number.POSITIVE_INFINITY;
    this.#used = new SharedOffset(used);
  }

  /** A list of the framing's methods would not be that of the proxy's. */
  override async initialize(mode: Mode, layer: Layer): Promise<undefined> {
    await super.initialize(mode, layer);
  }

  override finalize(): Promise<void> {
    this.recall();
    return super.finalize();
  }

  read(input: FrameInput): Buffer | undefined {
    return this.endsRecord ? undefined : this.drain(input);
  }

  drain(input: FrameInput): Buffer {
    const chunk = input.take(input.length);
    this.#lent.push(chunk);
    this.borrowed += chunk.length;
    return chunk;
  }

  write(message: Encoded): Bytes {
    if ('error' in message) throw message.error;
    return message.encoded;
  }

  async lend(signal: AbortSignal): Promise<Buffer | null | 'recalled'> {
    this.#dropBefore(this.#used.value);
    try {
      const chunk = (await this.messages?.receive({ signal })) ?? null;
      return this.#recalled ? 'recalled' : chunk;
    } catch (error) {
      if (hasCode(error, 'CLOSED')) return 'recalled';
      throw error;
    }
  }

  /** Takes back what the worker has not made into messages. */
  recall(): void {
    if (this.#recalled) return;
    this.#recalled = true;
    const used = this.#used.close();
    this.#dropBefore(used);
    const rest: Buffer[] = [];
    for (let chunk = this.#lent.shift(); chunk; chunk = this.#lent.shift()) rest.push(chunk);
    this.layer?.unread(Buffer.concat(rest).subarray(used - this.#lentFrom));
    this.borrowed = 0;
  }

  #dropBefore(offset: number): void {
    while (this.#lent.first && this.#lentFrom + this.#lent.first.length <= offset) {
      const { length } = this.#lent.shift() as Buffer;
      this.#lentFrom += length;
      this.borrowed -= length;
    }
  }
}
