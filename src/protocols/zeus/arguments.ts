import { ChannelError } from '../../channel/index.js';
import { hangUp } from '../../helpers/waiting.js';
import { type DescriptorChannel, openDescriptorSocket } from './descriptor-channel.js';
import { zeusFraming } from './framing.js';

/** Of all the arguments together, with their NULs. */
const MAX_SIZE = 16 * 1024 * 1024;

const tooLarge = (): ChannelError =>
  new ChannelError('TOO_LARGE', `the arguments are over ${MAX_SIZE} bytes`);
const sizeOf = (argument: string): number => Buffer.byteLength(argument) + 1;

/** Refuses what the wire cannot carry, before anything is sent. */
export function checkArguments(args: readonly string[]): void {
  const index = args.findIndex((argument) => argument.includes('\0'));
  if (index >= 0) throw new ChannelError('BAD_DATA', `argument ${index + 1} contains a NUL`);
  if (args.reduce((size, argument) => size + sizeOf(argument), 0) > MAX_SIZE) throw tooLarge();
}

/** The arguments have a socket of their own: one message each, then the end. */
export async function writeArguments(channel: DescriptorChannel, args: readonly string[]): Promise<void> {
  const messages = await channel.push(zeusFraming());
  for (const argument of args) await messages.write(argument);
  await channel.end();
}

/** Reads the `count` arguments from `fd`, and closes it. With `takeFirst`, one more message comes before them. */
export async function readArguments(
  fd: number,
  count: number,
  takeFirst?: (message: string) => void,
): Promise<string[]> {
  const channel = openDescriptorSocket(fd);
  const args: string[] = [];
  let size = 0;
  try {
    const messages = await channel.push(zeusFraming({ maxSize: MAX_SIZE }));
    takeFirst?.((await messages.receive()) ?? '');
    await messages.forEach((argument) => {
      size += sizeOf(argument);
      if (size > MAX_SIZE) throw tooLarge();
      args.push(argument);
    });
  } finally {
    await hangUp(channel);
  }
  if (args.length === count) return args;
  throw new ChannelError('BAD_DATA', `the client announced ${count} arguments, but sent ${args.length}`);
}
