import { randomBytes, timingSafeEqual } from 'node:crypto';
import type { Channel } from '../../../channel/index.js';
import { lengthPrefixed } from '../../../transforms/framings/length-prefixed.js';

const SECRET_TIMEOUT_MS = 10_000;

export function newSecret(): string {
  return randomBytes(32).toString('hex');
}

/** Whether the first thing that a new connection sends is the secret, with its length in front. */
export async function presents(secret: string, channel: Channel): Promise<boolean> {
  try {
    const frames = await channel.push(lengthPrefixed({ maxSize: secret.length }));
    const offered = await frames.receive({ signal: AbortSignal.timeout(SECRET_TIMEOUT_MS) });
    await channel.pop();
    return offered?.length === secret.length && timingSafeEqual(offered, Buffer.from(secret));
  } catch {
    return false;
  }
}
