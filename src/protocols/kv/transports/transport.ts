import type { Channel, Framing } from '../../../channel/index.js';
import { lengthPrefixed } from '../../../transforms/index.js';
import { formatRecord, type KvRecord, parseRecord } from '../record.js';

/** How records travel between this process and one tool. */
export interface Transport {
  readonly channel: Promise<Channel>;
  /** Resolves if the transport learns of the tool's end by other means than the end of the channel. */
  readonly lost?: Promise<unknown>;
  readonly framing: Framing<KvRecord>;
  /** Whether the tool's next answer may be held back until we send something. */
  readonly delaysAnswers?: boolean;
  /** Whether the answer to a lone call is read only once the event loop has been woken for it. */
  readonly wakesForAnswers?: boolean;
  /** Takes a record to the bridge's second thread, where that does not see those of the channel. */
  interrupt?(record: KvRecord): Promise<void>;
  close(): Promise<void>;
}

/** A transport that the tool finds through the private folder. */
export interface FolderTransport extends Transport {
  /** Tcl code for the front of the script, and what the tool must find in its environment. */
  readonly header: string;
  readonly env: Readonly<Record<string, string>>;
}

/** Records with a four-byte length in front, for every transport but NoTcl's. */
export function prefixedRecords(maxSize: number | undefined): Framing<KvRecord> {
  const incoming = lengthPrefixed({ maxSize });
  const outgoing = lengthPrefixed({ maxSize: Infinity });
  return {
    kind: 'framing',
    name: 'kv',
    maxSize: incoming.maxSize,
    read(input): KvRecord | undefined {
      const frame = incoming.read(input);
      return frame && parseRecord(frame);
    },
    skip: incoming.skip,
    write: (record) => outgoing.write(formatRecord(record, Infinity)),
  };
}
