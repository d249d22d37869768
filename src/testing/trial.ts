import { inspect, isDeepStrictEqual } from 'node:util';
import { type Bytes, type Channel, ChannelError, type Framing, type Transform } from '../channel/index.js';
import { messageOf } from '../helpers/errors.js';
import { openChunks, type TestChannel } from './bases.js';

/** Follows the layer's own bytes, to show whether a pop leaves it alone. */
export const TAIL: Buffer = Buffer.from('\0\xfftail\r\n', 'latin1');

export type Property = 'round trip' | 'chunking' | 'flush' | 'exact pop' | 'example' | 'damage' | 'checksum';
export type MakeLayer = () => Transform | Framing<{}, never>;

/** Runs one experiment, and says what was being tried if it fails. */
export async function explained<T>(
  property: Property,
  circumstances: string,
  run: () => Promise<T>,
  hintFor?: (error: unknown) => string,
): Promise<T> {
  try {
    return await run();
  } catch (cause) {
    const problem = messageOf(cause) + (hintFor?.(cause) ?? '');
    throw new Error(`the ${property} check fails with ${circumstances}: ${problem}`, { cause });
  }
}

/** An experiment on a channel of its own. */
export async function trial<T>(
  property: Property,
  circumstances: string,
  input: Iterable<Bytes>,
  run: (channel: TestChannel) => Promise<T>,
): Promise<T> {
  const channel = openChunks(input);
  try {
    return await explained(property, circumstances, () => run(channel), hintAtPeer);
  } finally {
    // The verdict is in. A layer that is left in mid-stream may well object to the close.
    await channel.close().catch(() => {});
  }
}

/** A handshake fails because nobody answers, which its own error does not tell. */
function hintAtPeer(error: unknown): string {
  const inPush = error instanceof ChannelError && error.method === 'initialize';
  return inPush ? '; a transform with a handshake needs the peer option' : '';
}

/** Pushes `layer`, and adds its chunks or messages to `items` up to the end of input or a fault. */
export async function readInto(
  items: unknown[],
  channel: Channel,
  layer: ReturnType<MakeLayer>,
): Promise<void> {
  const source =
    layer.kind === 'framing' ? await channel.push(layer) : await channel.push(layer).then(() => channel);
  for await (const item of source) items.push(item);
}

/** A writer may reuse its buffer, which exposes a layer that kept it without copying. */
export async function writeLent(channel: Channel, chunks: Iterable<Buffer>): Promise<void> {
  for (const chunk of chunks) {
    const lent = Buffer.from(chunk);
    await channel.write(lent);
    expectBytes('the buffer that was given to write', lent, chunk);
    lent.fill('?');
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

export function expectMessage(index: number, actual: unknown, expected: unknown): void {
  if (isDeepStrictEqual(actual, expected)) return;
  throw new Error(`message ${index} is ${show(actual)} in place of ${show(expected)}`);
}

export function show(message: unknown): string {
  if (message === null) return 'the end of input';
  return inspect(message, { breakLength: Number.POSITIVE_INFINITY, maxStringLength: 60, maxArrayLength: 10 });
}
