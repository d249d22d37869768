import { ChannelError, type Messages } from '../../channel/index.js';
import type { KvRecord } from './record.js';
import type { Transport } from './transports/transport.js';

export interface Listener {
  onRecord(record: KvRecord): void;
  /** A record was malformed or too large, and has been skipped. */
  onUnreadable(error: ChannelError): void;
}

/** Records to and from a tool. One that cannot be read costs only its own call, not the tool's whole state. */
export class Connection {
  readonly #records: Messages<KvRecord>;
  readonly #transport: Transport;
  readonly #maxSize: number;

  constructor(records: Messages<KvRecord>, transport: Transport, maxSize: number) {
    this.#records = records;
    this.#transport = transport;
    this.#maxSize = maxSize;
  }

  write(record: KvRecord): Promise<void> {
    return this.#records.write(record);
  }

  /** Reaches the bridge's second thread while a script runs. */
  async interrupt(record: KvRecord): Promise<void> {
    await (this.#transport.interrupt ? this.#transport.interrupt(record) : this.write(record));
  }

  /** Runs until the end of input, or until the channel or the listener fails. */
  async listen(listener: Listener): Promise<void> {
    for (;;) {
      try {
        return await this.#records.forEach(listener.onRecord.bind(listener));
      } catch (error) {
        if (!isRecordFault(error)) throw error;
        await this.#records.skip();
        // The end of the skipped record would otherwise pass for the end of input.
        if (this.#transport.framing.endsRecord) await this.#records.receive();
        listener.onUnreadable(error.code === 'TOO_LARGE' ? this.#explainSize(error) : error);
      }
    }
  }

  #explainSize(error: ChannelError): ChannelError {
    const fits = Math.floor(this.#maxSize * 0.75);
    error.message += `; a result travels in base64, so one of about ${fits} bytes is the most that fits`;
    return error;
  }
}

/** Whether the framing refused one record, which leaves the channel itself sound. */
function isRecordFault(error: unknown): error is ChannelError {
  return (
    error instanceof ChannelError &&
    error.layer === 'kv' &&
    (error.code === 'BAD_DATA' || error.code === 'TOO_LARGE')
  );
}
