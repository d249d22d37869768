import { closeSync, fchmodSync, fstatSync, open, writeSync } from 'node:fs';
import type { Socket } from 'node:net';
import { promisify } from 'node:util';
import type { Layer, Mode, Transform } from '../channel/index.js';
import { EMPTY, kindOf, MIB, toBuffer } from '../helpers/bytes.js';
import { hasCode } from '../helpers/errors.js';
import { exclusive } from '../transforms/support/exclusive.js';
import {
  firstBlocks,
  lastBlock,
  MIN_BLOCK_SIZE,
  packetBlock,
  reservedBlock,
  secretsBlock,
} from './pcapng.js';
import {
  ACK,
  type Endpoints,
  endpointsOf,
  FIN,
  MAX_SEGMENT_SIZE,
  PSH,
  packetOf,
  RST,
  Sequence,
  SYN,
} from './tcp.js';

/** The layer that `record` makes. */
export interface Recorder extends Transform {
  /** Give this to `tls` as its `keylog`, and Wireshark can decrypt the recording. */
  keylog(line: Buffer): void;
}

const OWNER_ONLY = 0o600;
/** One handshake's secrets take about 1 KiB. More room is added when under half of this is left. */
const RESERVED_FOR_SECRETS = 4096;
/** Wireshark keeps track of only so many segments that have not been acknowledged. */
const MAX_UNACKNOWLEDGED = { segments: 256, bytes: MIB };

/** Writes synchronously, so that the file is whole up to the moment at which the process hangs or dies. */
class RecordingFile {
  readonly #fd: number;
  /** A FIFO cannot be written anywhere but at its end. */
  readonly #isRegular: boolean;
  /** Wireshark needs a secret before the packets that it unlocks, and Node tells of some only after them. */
  #reserved: { position: number; size: number }[] = [];
  #size = 0;
  #failure: unknown;

  constructor(fd: number) {
    this.#fd = fd;
    this.#isRegular = fstatSync(fd).isFile();
    // The mode that `open` is given applies only to a new file.
    if (this.#isRegular) fchmodSync(fd, OWNER_ONLY);
    this.append(firstBlocks());
    this.#reserve();
  }

  append(block: Buffer): void {
    this.#write(block, null);
    this.#size += block.length;
  }

  insertSecrets(block: Buffer): void {
    this.#reserved = this.#reserved.filter(({ size }) => size >= block.length + MIN_BLOCK_SIZE);
    const [room] = this.#reserved;
    if (room) {
      room.size -= block.length;
      this.#write(Buffer.concat([block, reservedBlock(room.size)]), room.position);
      room.position += block.length;
    } else this.append(block);
    this.#reserve();
  }

  #reserve(): void {
    if (!this.#isRegular || this.#reserved.some(({ size }) => size >= RESERVED_FOR_SECRETS / 2)) return;
    this.#reserved.push({ position: this.#size, size: RESERVED_FOR_SECRETS });
    this.append(reservedBlock(RESERVED_FOR_SECRETS));
  }

  /** Nothing may follow a block that was written in part. */
  #write(bytes: Buffer, position: number | null): void {
    if (this.#failure) throw this.#failure;
    try {
      for (let at = 0; at < bytes.length; )
        at += writeSync(this.#fd, bytes, at, bytes.length - at, position === null ? null : position + at);
    } catch (error) {
      this.#failure = error;
      throw error;
    }
  }
}

/** Writes what passes a layer as one TCP connection. */
class Connection {
  readonly file: RecordingFile;
  readonly #base: Partial<Socket> | undefined;
  readonly #endpoints: Endpoints;
  readonly #sequence = new Sequence();
  readonly #ended = { inbound: false, outbound: false };
  #unacknowledged = { outbound: false, segments: 0, bytes: 0 };

  constructor(file: RecordingFile, base: unknown, endpoints: Endpoints) {
    this.file = file;
    this.#base = base as Partial<Socket> | undefined;
    this.#endpoints = endpoints;
    const { isServer } = endpoints;
    this.#add(!isServer, SYN);
    this.#add(isServer, SYN | ACK);
    this.#add(!isServer, ACK);
  }

  carry(outbound: boolean, data: Buffer): Buffer {
    for (let at = 0; at < data.length; at += MAX_SEGMENT_SIZE) {
      this.#add(outbound, PSH | ACK, data.subarray(at, at + MAX_SEGMENT_SIZE));
      const { segments, bytes } = this.#unacknowledged;
      if (segments >= MAX_UNACKNOWLEDGED.segments || bytes >= MAX_UNACKNOWLEDGED.bytes)
        this.#add(!outbound, ACK);
    }
    return data;
  }

  end(direction: 'inbound' | 'outbound'): void {
    if (!this.#ended[direction] && !this.#wasReset) this.#add(direction === 'outbound', FIN | ACK);
    this.#ended[direction] = true;
  }

  /** A layer whose output was never ended has been aborted. */
  finish(): void {
    if (this.#wasReset || !this.#ended.outbound) this.#add(!this.#wasReset, RST | ACK);
    this.file.append(lastBlock());
  }

  /** An error of the base passes no layer's methods. */
  get #wasReset(): boolean {
    return hasCode(this.#base?.errored, 'ECONNRESET');
  }

  #add(outbound: boolean, flags: number, data = EMPTY): void {
    this.file.append(packetBlock(packetOf({ outbound, flags, data }, this.#endpoints, this.#sequence)));
    if (this.#unacknowledged.outbound !== outbound)
      this.#unacknowledged = { outbound, segments: 0, bytes: 0 };
    this.#unacknowledged.segments++;
    this.#unacknowledged.bytes += data.length;
  }
}

/**
 * A layer that writes what passes it to a pcapng file, for Wireshark and for `openReplay`. Only its owner can read the file.
 *
 * @example
 * const recorder = await channel.push(record('session.pcapng'));
 * await channel.push(tls({ keylog: recorder.keylog }));
 */
export function record(path: string): Recorder {
  if (typeof path !== 'string') throw new TypeError(`record needs a path, not ${kindOf(path)}`);
  let fd: number;
  let connection: Connection | undefined;
  let hasOutput = false;

  async function start({ writable }: Mode, { base }: Layer): Promise<void> {
    hasOutput = writable;
    // A socket forgets its addresses when the peer resets it, which may happen while the file opens.
    const endpoints = endpointsOf(base);
    fd = await promisify(open)(path, 'w', OWNER_ONLY);
    try {
      connection = new Connection(new RecordingFile(fd), base, endpoints);
    } catch (error) {
      closeSync(fd);
      throw error;
    }
  }

  function stop(): void {
    if (!connection) return;
    try {
      if (!hasOutput) connection.end('outbound');
      connection.finish();
    } finally {
      connection = undefined;
      closeSync(fd);
    }
  }

  return {
    name: 'record',
    oneToOne: true,
    ...exclusive(start, stop),
    read: (data) => connection?.carry(false, data) ?? data,
    write: (data) => connection?.carry(true, data) ?? data,
    drain: (reason) => (reason === 'end' ? connection?.end('inbound') : null),
    flush: (reason) => (reason === 'end' ? connection?.end('outbound') : null),
    keylog: (line) => connection?.file.insertSecrets(secretsBlock(toBuffer(line))),
  };
}
