import {
  type Bytes,
  ChannelError,
  type FrameInput,
  type Framing,
  type Layer,
  type Messages,
  type Mode,
} from '../../channel/index.js';
import { hasCode } from '../../helpers/errors.js';
import { FifoList } from '../../helpers/fifo-list.js';
import type { Encoded, LayerDescription, OwnerLink } from './calls.js';
import { unpackError } from './clone.js';
import { type Home, StandIn } from './layer-proxy.js';
import { settle, usedBytes } from './shared-offset.js';

/** In the owner: holds the place of a guest's framing, and lends it raw input. */
export class FramingStandIn extends StandIn implements Framing<Buffer, Encoded> {
  readonly kind = 'framing';
  readonly endsRecord: boolean;
  readonly maxSize: number | undefined;
  messages: Messages<Buffer, Encoded> | undefined;
  /** Taken from the channel and not known to be used. The channel keeps the means to take that much back raw. */
  borrowed = 0;
  readonly #ledger: BigInt64Array;
  readonly #lent = new FifoList<Buffer>();
  /** The bytes that were lent before the first chunk that is still kept. */
  #forgotten = 0;
  #lending = false;
  #recalled = false;

  constructor(link: OwnerLink, description: LayerDescription, home: Home) {
    super(link, description, home);
    const {
      endsRecord = false,
      maxSize,
      ledger,
    } = description.framing as NonNullable<LayerDescription['framing']>;
    this.endsRecord = endsRecord;
    // A record is gathered here. Any other message is gathered, and limited, by the guest.
    this.maxSize = endsRecord ? maxSize : Number.POSITIVE_INFINITY;
    this.#ledger = ledger;
  }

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

  /** Outside the end of a record, this means a seek, which the guest's borrowed input would outlive. */
  clear(): void {
    if (!this.#lending)
      throw new ChannelError('UNSUPPORTED', "the channel was moved under another thread's framing");
  }

  write(message: Encoded): Bytes {
    if ('error' in message) throw unpackError(message.error);
    return message.bytes;
  }

  async lend(signal: AbortSignal): Promise<Buffer | null | 'recalled'> {
    this.#forget(usedBytes(this.#ledger) ?? 0);
    this.#lending = true;
    try {
      const chunk = (await this.messages?.receive({ signal })) ?? null;
      return this.#recalled ? 'recalled' : chunk;
    } catch (error) {
      if (hasCode(error, 'CLOSED')) return 'recalled';
      throw error;
    } finally {
      this.#lending = false;
    }
  }

  /** Takes back what the guest has not made into messages. */
  recall(): void {
    if (this.#recalled) return;
    this.#recalled = true;
    const used = settle(this.#ledger);
    this.#forget(used);
    const rest: Buffer[] = [];
    for (let chunk = this.#lent.shift(); chunk; chunk = this.#lent.shift()) rest.push(chunk);
    this.layer?.unread(Buffer.concat(rest).subarray(used - this.#forgotten));
    this.borrowed = 0;
  }

  #forget(used: number): void {
    for (
      let chunk = this.#lent.first;
      chunk && this.#forgotten + chunk.length <= used;
      chunk = this.#lent.first
    ) {
      this.#forgotten += chunk.length;
      this.borrowed -= chunk.length;
      this.#lent.shift();
    }
  }
}
