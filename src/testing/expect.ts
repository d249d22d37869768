import { inspect, isDeepStrictEqual } from 'node:util';
import {
  type Bytes,
  type Channel,
  ChannelError,
  type Framing,
  type Messages,
  type Transform,
} from '../channel/index.js';
import { messageOf } from '../helpers/errors.js';
import { openChunks, type TestChannel } from './bases.js';

/** Follows the layer's own bytes, to show whether a pop leaves it alone. */
export const TAIL: Buffer = Buffer.from('\0\xfftail\r\n', 'latin1');

export type Property = 'round trip' | 'chunking' | 'flush' | 'exact pop' | 'example' | 'damage' | 'checksum';
export type MakeLayer = () => Transform | Framing<{}, never>;

/** Runs one case, and says which it was if it fails. */
export async function withContext<T>(
  property: Property,
  how: string,
  run: () => Promise<T>,
  hintFor: (error: unknown) => string = () => '',
): Promise<T> {
  try {
    return await run();
  } catch (cause) {
    const problem = messageOf(cause) + hintFor(cause);
    throw new Error(`the ${property} check fails with ${how}: ${problem}`, { cause });
  }
}

/** Runs one case on a channel of its own. */
export async function withChannel<T>(
  property: Property,
  how: string,
  input: Iterable<Bytes>,
  run: (channel: TestChannel) => Promise<T>,
): Promise<T> {
  const channel = openChunks(input);
  try {
    return await withContext(property, how, () => run(channel), peerHint);
  } finally {
    // A layer that is left in mid-stream may well object to the close.
    await channel.close().catch(() => {});
  }
}

/** A handshake fails because nobody answers, which its own error does not tell. */
function peerHint(error: unknown): string {
  const inPush = error instanceof ChannelError && error.method === 'initialize';
  return inPush ? '; a transform with a handshake needs the peer option' : '';
}

/** Reads `chunks` through a new layer. `expected` is a transform's bytes, or a framing's messages. */
export function expectReading(
  property: Property,
  how: string,
  make: MakeLayer,
  chunks: Iterable<Buffer>,
  expected: Buffer | readonly unknown[],
): Promise<void> {
  return withChannel(property, how, chunks, async (channel) => {
    const layer = make();
    if (layer.kind === 'framing') return expectMessages(await channel.push(layer), [...expected, null]);
    await channel.push(layer);
    expectBytes('what is read', await channel.readAll(), expected as Buffer);
  });
}

/** All that a new layer puts out by its pop. `items` are a transform's chunks, or a framing's messages. */
export function outputOf(
  property: Property,
  how: string,
  make: MakeLayer,
  items: Iterable<unknown>,
): Promise<Buffer> {
  return withChannel(property, how, [], async (channel) => {
    const layer = make();
    if (layer.kind === 'framing') {
      const messages = await channel.push(layer);
      for (const message of items) await messages.write(message as never);
    } else {
      await channel.push(layer);
      // So that empty data counts as written.
      await channel.write('');
      await writeReusingBuffers(channel, items as Iterable<Buffer>);
    }
    await channel.pop();
    await channel.close();
    return channel.base.written();
  });
}

/** A writer may reuse its buffer, which exposes a layer that kept it without copying. */
export async function writeReusingBuffers(channel: Channel, chunks: Iterable<Buffer>): Promise<void> {
  for (const chunk of chunks) {
    const buffer = Buffer.from(chunk);
    await channel.write(buffer);
    expectBytes('the buffer that was given to write', buffer, chunk);
    buffer.fill('?');
  }
}

export function expectBytes(what: string, actual: Buffer, expected: Buffer): void {
  if (actual.equals(expected)) return;
  let at = 0;
  while (actual[at] === expected[at]) at++;
  const from = (data: Buffer): string =>
    at < data.length ? `0x${data.toString('hex', at, at + 8)}` : 'the end';
  throw new Error(
    `${what} has ${from(actual)} at offset ${at} in place of ${from(expected)}, and ${actual.length} bytes in place of ${expected.length}`,
  );
}

export async function expectMessages(
  messages: Messages<unknown, never>,
  expected: readonly unknown[],
): Promise<void> {
  for (const [index, message] of expected.entries()) {
    const actual = await messages.receive();
    if (!isDeepStrictEqual(actual, message))
      throw new Error(`message ${index} is ${show(actual)} in place of ${show(message)}`);
  }
}

export function show(message: unknown): string {
  if (message === null) return 'the end of input';
  return inspect(message, { breakLength: Number.POSITIVE_INFINITY, maxStringLength: 60, maxArrayLength: 10 });
}
