import { isatty } from 'node:tty';
import { type Channel, ChannelError, createChannel, openStdio } from '../../../channel/index.js';
import { takeStdout } from '../../../platform/take-stdout.js';

let writeToSkill: ((data: Buffer) => Promise<void>) | undefined;
let waiting = 0;

/** The channel to the SKILL that started this script. SKILL evaluates all that it reads, so nobody else may write. */
export function takeStdio(): Channel {
  if (isatty(0)) throw new ChannelError('UNSUPPORTED', 'direct mode needs SKILL on stdin, not a terminal');
  writeToSkill ??= takeStdout();
  const input = openStdio();
  // A file on stdin has no `unref`, and needs none.
  process.stdin.unref?.();
  return createChannel({ read: () => input.read(), write: writeToSkill, close: () => input.close() });
}

/** Stdin keeps the process alive only while somebody waits for an answer. */
export function stayAliveFor(answer: Promise<unknown>): void {
  const settled = (): unknown => --waiting === 0 && process.stdin.unref?.();
  if (waiting++ === 0) process.stdin.ref?.();
  answer.then(settled, settled);
}
