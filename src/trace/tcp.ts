// Made-up IP packets of one TCP connection (RFC 791, 8200 and 9293), and the way back from them to the data.
import { isIPv4, type Socket } from 'node:net';
import { ChannelError } from '../channel/index.js';
import { EMPTY } from '../helpers/bytes.js';
import type { Packet } from './pcapng.js';

export const FIN = 1;
export const SYN = 2;
export const RST = 4;
export const PSH = 8;
export const ACK = 16;
/** With its headers, a segment must fit the 16 bits of an IP length. */
export const MAX_SEGMENT_SIZE = 65_000;

const TCP = 6;
const TCP_HEADER_SIZE = 20;
const HOP_LIMIT = 64;
/** The largest segment, and a window of 1 GiB, so that Wireshark never finds it full. */
const SYN_OPTIONS = Buffer.of(2, 4, MAX_SEGMENT_SIZE >> 8, MAX_SEGMENT_SIZE & 0xff, 1, 3, 3, 14);

export interface Segment {
  readonly outbound: boolean;
  readonly flags: number;
  readonly data: Buffer;
}

interface Endpoint {
  readonly address: Buffer;
  readonly port: number;
}
export interface Endpoints {
  readonly local: Endpoint;
  readonly remote: Endpoint;
  readonly isServer: boolean;
}

/** For a base that has no addresses. RFC 5737 keeps these for examples. */
const CLIENT = { address: Buffer.of(192, 0, 2, 1), port: 49152 };
const SERVER = { address: Buffer.of(192, 0, 2, 2), port: 49153 };

export function endpointsOf(base: unknown): Endpoints {
  const socket = (base ?? {}) as Partial<Socket> & { server?: unknown };
  const { localAddress, localPort, remoteAddress, remotePort } = socket;
  // Node gives `server` to the sockets that it accepts.
  const isServer = Boolean(socket.server);
  if (localAddress && localPort && remoteAddress && remotePort) {
    const local = { address: bytesOfAddress(localAddress), port: localPort };
    return { local, remote: { address: bytesOfAddress(remoteAddress), port: remotePort }, isServer };
  }
  return isServer ? { local: SERVER, remote: CLIENT, isServer } : { local: CLIENT, remote: SERVER, isServer };
}

function bytesOfAddress(address: string): Buffer {
  // A server on '::' shows its IPv4 connections with this prefix.
  const short = address.replace(/^::ffff:/, '');
  if (isIPv4(short)) return Buffer.from(short.split('.').map(Number));
  const groups = (text = ''): string => text.replace(/([^:]+):?/g, (_, group) => group.padStart(4, '0'));
  const [head, tail] = new URL(`tcp://[${address.split('%')[0]}]`).hostname.slice(1, -1).split('::');
  return Buffer.from(groups(head) + groups(tail).padStart(32 - groups(head).length, '0'), 'hex');
}

/** What the recorded socket said of its addresses, going by the first packet. Made-up ones are left out. */
export function addressesIn({ outbound, bytes }: Packet): Partial<Socket> {
  const [family, start, size] = bytes[0] === 0x60 ? ['IPv6', 8, 16] : ['IPv4', 12, 4];
  const endpointAt = (index: number): Endpoint => ({
    address: bytes.subarray(start + index * size, start + (index + 1) * size),
    port: bytes.readUInt16BE(start + 2 * size + 2 * index),
  });
  const [from, to] = [endpointAt(0), endpointAt(1)];
  if (from.address.equals(CLIENT.address) && from.port === CLIENT.port) return {};
  const [local, remote] = outbound ? [from, to] : [to, from];
  return {
    localAddress: textOfAddress(local.address),
    localFamily: family,
    localPort: local.port,
    remoteAddress: textOfAddress(remote.address),
    remoteFamily: family,
    remotePort: remote.port,
  };
}

function textOfAddress(bytes: Buffer): string {
  if (bytes.length === 4) return bytes.join('.');
  return new URL(`tcp://[${bytes.toString('hex').match(/.{4}/g)?.join(':')}]`).hostname.slice(1, -1);
}

/** The sequence numbers of both directions. They start at 0, and wrap at 4 GiB. */
export class Sequence {
  #outbound = 0;
  #inbound = 0;

  /** Counts a segment, and returns its sequence number and its acknowledgment number. */
  advance({ outbound, flags, data }: Segment): [number, number] {
    const [own, other] = outbound ? [this.#outbound, this.#inbound] : [this.#inbound, this.#outbound];
    const next = (own + data.length + (flags & (SYN | FIN) ? 1 : 0)) % 2 ** 32;
    if (outbound) this.#outbound = next;
    else this.#inbound = next;
    return [own, other];
  }
}

export function packetOf(segment: Segment, { local, remote }: Endpoints, sequence: Sequence): Packet {
  const { outbound, flags, data } = segment;
  const [from, to] = outbound ? [local, remote] : [remote, local];
  const addresses = Buffer.concat([from.address, to.address]);
  const [number, acknowledged] = sequence.advance(segment);
  const options = flags & SYN ? SYN_OPTIONS : EMPTY;
  const header = Buffer.concat([Buffer.alloc(TCP_HEADER_SIZE), options]);
  const size = header.length + data.length;
  header.writeUInt16BE(from.port, 0);
  header.writeUInt16BE(to.port, 2);
  header.writeUInt32BE(number, 4);
  header.writeUInt32BE(acknowledged, 8);
  header.set([(header.length / 4) << 4, flags, 0xff, 0xff], 12);
  header.writeUInt16BE(checksum(TCP + size, addresses, header, data), 16);
  return { outbound, bytes: Buffer.concat([ipHeader(addresses, size), header, data]) };
}

function ipHeader(addresses: Buffer, payloadSize: number): Buffer {
  if (addresses.length === 32) {
    const header = Buffer.concat([Buffer.of(0x60, 0, 0, 0, 0, 0, TCP, HOP_LIMIT), addresses]);
    header.writeUInt16BE(payloadSize, 4);
    return header;
  }
  const dontFragment = 0x40;
  const header = Buffer.concat([
    Buffer.of(0x45, 0, 0, 0, 0, 0, dontFragment, 0, HOP_LIMIT, TCP, 0, 0),
    addresses,
  ]);
  header.writeUInt16BE(header.length + payloadSize, 2);
  header.writeUInt16BE(checksum(0, header), 10);
  return header;
}

/** Throws `BAD_DATA` for a packet that is damaged, or is not the next one. */
export function segmentOf({ outbound, bytes }: Packet, sequence: Sequence): Segment {
  const [addressesStart, tcpStart] = bytes[0] === 0x60 ? [8, 40] : [12, 20];
  const tcp = bytes.subarray(tcpStart);
  if (tcp.length < TCP_HEADER_SIZE || checksum(TCP + tcp.length, bytes.subarray(addressesStart)) !== 0)
    throw new ChannelError('BAD_DATA', 'a wrong checksum');
  const segment = { outbound, flags: tcp.readUInt8(13), data: tcp.subarray(4 * (tcp.readUInt8(12) >> 4)) };
  const [number, acknowledged] = sequence.advance(segment);
  if (tcp.readUInt32BE(4) !== number || tcp.readUInt32BE(8) !== acknowledged)
    throw new ChannelError('BAD_DATA', 'a packet is missing or repeated');
  return segment;
}

/** RFC 1071. Only the last part may have an odd length. */
function checksum(start: number, ...parts: Buffer[]): number {
  let sum = start;
  for (const part of parts) {
    const view = new DataView(part.buffer, part.byteOffset, part.length);
    let at = 0;
    for (const end = part.length - 3; at < end; at += 4) sum += view.getUint32(at);
    for (; at < part.length; at++) sum += view.getUint8(at) << (at % 2 ? 0 : 8);
  }
  return (0xffff - (sum % 0xffff)) % 0xffff;
}
