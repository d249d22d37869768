// The blocks of a recording, in little-endian pcapng. Each is: type, length, body padded to four bytes, length again.
//
//   section header | interface | packets, TLS secrets and room for more secrets ... | interface statistics
import { type Channel, ChannelError } from '../channel/index.js';
import { EMPTY } from '../helpers/bytes.js';

export const BLOCK = {
  section: 0x0a0d0d0a,
  interface: 1,
  /** The last block. A file that lacks it was cut short. */
  statistics: 5,
  packet: 6,
  secrets: 10,
  /** A type for local use, which other programs skip. */
  reserved: 0x80000001,
} as const;
export const MIN_BLOCK_SIZE = 12;
const MAX_BLOCK_SIZE = 128 * 1024;

const BYTE_ORDER_MARK = 0x1a2b3c4d;
const RAW_IP = 101;
const TLS_KEY_LOG = 0x544c534b;
const OPTION = { end: 0, flags: 2, application: 4 };
const INBOUND = 1;
const OUTBOUND = 2;
/** The number is the version of the format. */
const APPLICATION = 'chanstack recording 1';
/** The first bytes of the older pcap format, in either byte order and with either unit of time. */
const PCAP = /^(d4c3b2a1|a1b2c3d4|4d3cb2a1|a1b23c4d)/;

export interface Packet {
  readonly outbound: boolean;
  readonly bytes: Buffer;
}

function words(...values: number[]): Buffer {
  const bytes = Buffer.allocUnsafe(4 * values.length);
  for (const [index, value] of values.entries()) bytes.writeUInt32LE(value, 4 * index);
  return bytes;
}

function padded(data: Buffer): Buffer[] {
  return [data, Buffer.alloc(-data.length & 3)];
}

function onlyOption(code: number, value: Buffer): Buffer[] {
  return [words(code + (value.length << 16)), ...padded(value), words(OPTION.end)];
}

function block(type: number, ...body: Buffer[]): Buffer {
  const size = body.reduce((sum, part) => sum + part.length, MIN_BLOCK_SIZE);
  return Buffer.concat([words(type, size), ...body, words(size)]);
}

/** Microseconds since 1970, as two words. */
function now(): [number, number] {
  const time = Math.round((performance.timeOrigin + performance.now()) * 1000);
  return [Math.floor(time / 2 ** 32), time % 2 ** 32];
}

export function firstBlocks(): Buffer {
  const [version, unknownLength] = [words(1), words(0xffffffff, 0xffffffff)];
  const application = onlyOption(OPTION.application, Buffer.from(APPLICATION));
  return Buffer.concat([
    block(BLOCK.section, words(BYTE_ORDER_MARK), version, unknownLength, ...application),
    block(BLOCK.interface, words(RAW_IP, 0)),
  ]);
}

export function packetBlock({ outbound, bytes }: Packet): Buffer {
  const direction = onlyOption(OPTION.flags, words(outbound ? OUTBOUND : INBOUND));
  return block(BLOCK.packet, words(0, ...now(), bytes.length, bytes.length), ...padded(bytes), ...direction);
}

export function secretsBlock(keyLog: Buffer): Buffer {
  return block(BLOCK.secrets, words(TLS_KEY_LOG, keyLog.length), ...padded(keyLog));
}

export function reservedBlock(size: number): Buffer {
  return block(BLOCK.reserved, Buffer.alloc(size - MIN_BLOCK_SIZE));
}

export function lastBlock(): Buffer {
  return block(BLOCK.statistics, words(0, ...now()));
}

/** Refuses a file that `record` has not written, and says what it is instead. */
export async function checkIsRecording(file: Channel, path: string): Promise<void> {
  const start = await file.peek(1024);
  const isPcap = PCAP.test(start.toString('hex', 0, 4));
  if (!isPcap && !words(BLOCK.section).subarray(0, start.length).equals(start.subarray(0, 4)))
    throw new ChannelError('BAD_DATA', `${path} is not a recording: it does not start as pcapng does`);
  if (!isPcap && start.length < firstBlocks().length)
    throw new ChannelError('TRUNCATED', `${path} ends in the header of a recording`);
  const application = isPcap ? '' : applicationIn(start);
  if (application === APPLICATION) return;
  const kind = isPcap ? 'a pcap file' : `a capture by ${JSON.stringify(application || 'another program')}`;
  throw new ChannelError('UNSUPPORTED', `${path} is ${kind}, and only a "${APPLICATION}" can be replayed`);
}

function applicationIn(section: Buffer): string {
  for (let at = 24; at + 4 <= section.length && section.readUInt16LE(at) !== OPTION.end; ) {
    const length = section.readUInt16LE(at + 2);
    if (section.readUInt16LE(at) === OPTION.application)
      return section.toString('utf8', at + 4, at + 4 + length);
    at += 4 + length + (-length & 3);
  }
  return '';
}

/** The next block's type, and its packet if it is one. Throws `BAD_DATA` or `TRUNCATED`. */
export async function readBlock(file: Channel): Promise<{ type: number; packet?: Packet }> {
  const head = await file.readExactly(8);
  const [type, size] = [head.readUInt32LE(0), head.readUInt32LE(4)];
  if (!Object.values<number>(BLOCK).includes(type))
    throw new ChannelError('BAD_DATA', 'an unknown kind of block');
  const plausible = size >= MIN_BLOCK_SIZE && size <= MAX_BLOCK_SIZE;
  const rest = plausible ? await file.readExactly(size - 8) : EMPTY;
  if (!plausible || rest.readUInt32LE(size - 12) !== size)
    throw new ChannelError('BAD_DATA', 'a wrong block length');
  if (type !== BLOCK.packet) return { type };
  // Five words come before the packet. After it come the option's head, its value, the end of options and the length.
  const direction = rest.length > 36 ? rest.readUInt32LE(rest.length - 12) : 0;
  if (direction !== INBOUND && direction !== OUTBOUND)
    throw new ChannelError('BAD_DATA', 'a packet with no direction');
  return {
    type,
    packet: { outbound: direction === OUTBOUND, bytes: rest.subarray(20, 20 + rest.readUInt32LE(12)) },
  };
}
