// WebSocket (RFC 6455) in both roles, with permessage-deflate (RFC 7692). websocket-echo.ts uses it.
import { createHash, randomBytes } from 'node:crypto';
import {
  type Channel,
  ChannelError,
  encodeNumber,
  type Framing,
  framing,
  type PerMessageDeflate,
  perMessageDeflate,
} from 'chanstack';

type Role = 'client' | 'server';
/** Text or binary. */
export type Message = string | Buffer;
export interface WebSocket {
  /** Null once the peer has closed. */
  receive(): Promise<Message | null>;
  send(message: Message): Promise<void>;
  /** Go on receiving until the peer has closed too. */
  close(): Promise<void>;
}
interface Frame {
  /** The first byte: FIN, COMPRESSED and the opcode. */
  bits: number;
  payload: Buffer;
}

const [FIN, COMPRESSED, RESERVED, OPCODE] = [0x80, 0x40, 0x30, 0x0f];
const [MORE, TEXT, BINARY, CLOSE, PING, PONG] = [0, 1, 2, 8, 9, 10];
const MAX_MESSAGE = 16 * 1024 * 1024;
const MAX_FRAGMENTS = 10_000;
const FRAGMENT_SIZE = 128 * 1024;

function check(isGood: unknown, problem: string): asserts isGood {
  if (!isGood) throw new ChannelError('BAD_DATA', problem);
}

function masked(data: Buffer, key: Buffer): Buffer {
  return key.length > 0 ? Buffer.from(data.map((byte, at) => byte ^ key.readUInt8(at & 3))) : data;
}

/** bits | mask flag and length | 2 or 8 more bytes of length | a client's mask key | payload */
function frames(role: Role): Framing<Frame> {
  return framing({
    name: 'websocket',
    maxSize: MAX_MESSAGE,
    *read(input) {
      const bits = yield* input.number('u8');
      const second = yield* input.number('u8');
      check(second >= 0x80 === (role === 'server'), 'a client must mask its frames, and a server must not');
      let length = second & 0x7f;
      check(
        (bits & OPCODE) < CLOSE || (bits >> 4 === 8 && length < 126),
        'a control frame must be short and whole',
      );
      if (length >= 126) length = Number(yield* input.number(length === 126 ? 'u16be' : 'u64be'));
      const key = yield* input.bytes(role === 'server' ? 4 : 0);
      return { bits, payload: masked(yield* input.bytes(length), key) };
    },
    write({ bits, payload }: Frame) {
      const key = randomBytes(role === 'client' ? 4 : 0);
      const code = payload.length < 126 ? payload.length : payload.length < 0x10000 ? 126 : 127;
      const length = code < 126 ? [] : [encodeNumber(code === 126 ? 'u16be' : 'u64be', payload.length)];
      const start = Buffer.of(bits, role === 'client' ? 0x80 | code : code);
      return Buffer.concat([start, ...length, key, masked(payload, key)]);
    },
  });
}

async function open(channel: Channel, role: Role, deflate?: PerMessageDeflate): Promise<WebSocket> {
  const wire = await channel.push(frames(role));
  let closing: Promise<void> | undefined;
  const close = (status: Buffer = encodeNumber('u16be', 1000)): Promise<void> =>
    (closing ??= wire.send({ bits: FIN | CLOSE, payload: status }));

  /** The next fragment of a message. Control frames may come between two of them. */
  async function fragment(): Promise<Frame | null> {
    for (;;) {
      const frame = await wire.receive();
      if (!frame) throw new ChannelError('TRUNCATED', 'the connection ended without a close frame');
      const opcode = frame.bits & OPCODE;
      if (opcode === CLOSE) return close(frame.payload.subarray(0, 2)).then(() => null);
      if (opcode !== PING && opcode !== PONG) return frame;
      if (opcode === PING && !closing) await wire.send({ bits: FIN | PONG, payload: frame.payload });
    }
  }

  async function receive(): Promise<Message | null> {
    const first = await fragment();
    if (!first) return null;
    const opcode = first.bits & (RESERVED | OPCODE);
    check(opcode === TEXT || opcode === BINARY, 'expected the start of a message');
    const parts = [first.payload];
    for (let last = first, size = first.payload.length; !(last.bits & FIN); ) {
      const next = await fragment();
      check(next && (next.bits & ~FIN) === MORE, 'expected the rest of a message');
      last = next;
      size += last.payload.length;
      check(parts.push(last.payload) <= MAX_FRAGMENTS && size <= MAX_MESSAGE, 'a message is too large');
    }
    const data = first.bits & COMPRESSED ? deflate?.expand(Buffer.concat(parts)) : Buffer.concat(parts);
    check(data, 'a compressed message, though that was not agreed');
    return opcode === TEXT ? new TextDecoder('utf-8', { fatal: true, ignoreBOM: true }).decode(data) : data;
  }

  async function send(message: Message): Promise<void> {
    let rest = deflate ? deflate.compress(message) : Buffer.from(message);
    let bits = (typeof message === 'string' ? TEXT : BINARY) | (deflate ? COMPRESSED : 0);
    // With no wait between the fragments, another message cannot get in among them.
    const writes: Promise<void>[] = [];
    for (; rest.length > FRAGMENT_SIZE; rest = rest.subarray(FRAGMENT_SIZE), bits = MORE)
      writes.push(wire.write({ bits, payload: rest.subarray(0, FRAGMENT_SIZE) }));
    await Promise.all([...writes, wire.send({ bits: FIN | bits, payload: rest })]);
  }

  return { receive, send, close };
}

/** Reads an HTTP head, and gives a function that looks up its headers. */
async function readHead(channel: Channel): Promise<(name: string) => string | undefined> {
  const head = String(await channel.readUntil('\r\n\r\n', { maxSize: 16 * 1024 }));
  return (name) => new RegExp(`^sec-websocket-${name}: *(.*)`, 'im').exec(head)?.[1];
}

function proofOf(key: string): string {
  return createHash('sha1').update(`${key}258EAFA5-E914-47DA-95CA-C5AB0DC85B11`).digest('base64');
}

function deflateFor(role: Role, agreed: string | undefined): PerMessageDeflate | undefined {
  if (!agreed) return undefined;
  const windowBits = Number(new RegExp(`${role}_max_window_bits="?(\\d+)`).exec(agreed)?.[1] ?? 15);
  const contextTakeover = !agreed.includes(`${role}_no_context_takeover`);
  return perMessageDeflate({ windowBits, contextTakeover, maxSize: MAX_MESSAGE });
}

const UPGRADE = 'Connection: Upgrade\r\nUpgrade: websocket\r\n';

export async function asClient(channel: Channel, host: string, path = '/'): Promise<WebSocket> {
  const key = randomBytes(16).toString('base64');
  await channel.write(`GET ${path} HTTP/1.1\r\nHost: ${host}\r\n${UPGRADE}Sec-WebSocket-Version: 13\r\n`);
  await channel.write('Sec-WebSocket-Extensions: permessage-deflate; client_max_window_bits\r\n');
  await channel.write(`Sec-WebSocket-Key: ${key}\r\n\r\n`);
  const header = await readHead(channel);
  check(header('accept') === proofOf(key), 'the server has not agreed to WebSocket');
  return open(channel, 'client', deflateFor('client', header('extensions')));
}

export async function asServer(channel: Channel): Promise<WebSocket> {
  const header = await readHead(channel);
  const key = header('key');
  check(key && header('version') === '13', 'not a request for WebSocket');
  // The first offer is taken as it is. The client's window needs no limit.
  const offer = header('extensions')?.match(/permessage-deflate[^,]*/)?.[0];
  const agreed = offer?.replace(/; *client_max_window_bits[^;]*/, '');
  await channel.write(`HTTP/1.1 101 Switching Protocols\r\n${UPGRADE}`);
  if (agreed) await channel.write(`Sec-WebSocket-Extensions: ${agreed}\r\n`);
  await channel.write(`Sec-WebSocket-Accept: ${proofOf(key)}\r\n\r\n`);
  return open(channel, 'server', deflateFor('server', agreed));
}
