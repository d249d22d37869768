import { setTimeout as sleep } from 'node:timers/promises';
import {
  type Channel,
  connect,
  type FramingOptions,
  type ProtocolOptions,
  type WaitOptions,
} from '../../channel/index.js';
import { hasCode } from '../../helpers/errors.js';
import { checkAwaited, checkMaxSize, warnOfUnknown } from '../../helpers/options.js';
import { abortable, hangUp } from '../../helpers/waiting.js';
import { type AnswerOptions, SkillClient } from './client.js';
import { type Link, linkByFrames, linkByLines } from './link/link.js';
import { reconnecting } from './link/reconnect.js';
import { stayAliveFor, takeStdio } from './link/stdio.js';
import { resolveAddress, type SkillAddress } from './wire.js';

/** A server, a channel to one, or SKILL itself with no server between: on stdio if `direct` is true. */
export type SkillTarget = SkillAddress | Channel | { direct: true | Channel };

/** How `connectSkill` connects, and how its client decodes answers. */
export interface SkillClientOptions extends WaitOptions, ProtocolOptions, FramingOptions, AnswerOptions {
  /**
   * After a lost connection, the next question connects again, and waits up to ten seconds for the server.
   * The question that was out fails and is never repeated, since it may have run. Needs an address.
   */
  reconnect?: boolean | undefined;
}

/** skillbridge's server has no listen backlog, so it turns away a client that comes right after another. */
const BUSY = ['EAGAIN'];
const RESTARTING = [...BUSY, 'ENOENT', 'ECONNREFUSED', 'ECONNRESET', 'CLOSED'];
const RETRY_TIMEOUT_MS = 10_000;
const MAX_PAUSE_MS = 50;
const OPTIONS = [
  'answers',
  'keepFloats',
  'onWarning',
  'maxSize',
  'prepare',
  'reconnect',
  'signal',
] satisfies (keyof SkillClientOptions)[];

/**
 * Gives a client that asks SKILL questions. `signal` covers connecting only.
 * The client closes its channel in the end, also one that it was given.
 * @example
 * await using skill = await connectSkill({ id: 'default' });
 * console.log(await skill.eval('geGetEditCellView()->cellName'));
 */
export async function connectSkill(to: SkillTarget, options: SkillClientOptions = {}): Promise<SkillClient> {
  checkAwaited('connectSkill', to, (to as { direct?: unknown })?.direct);
  warnOfUnknown('connectSkill', options, OPTIONS);
  const { answers = 'python' } = options;
  if (answers !== 'python' && answers !== 'skill') {
    throw new RangeError(`answers must be 'python' or 'skill', not ${String(answers)}`);
  }
  if (options.reconnect && ('direct' in to || 'push' in to)) {
    throw new RangeError('reconnect needs the address of a server, not a channel or direct mode');
  }
  options.signal?.throwIfAborted();
  return new SkillClient(await linkTo(to, options), options);
}

async function linkTo(to: SkillTarget, options: SkillClientOptions): Promise<Link> {
  const maxSize = checkMaxSize(options.maxSize);

  async function linkOver(channel: Channel, signal = options.signal): Promise<Link> {
    try {
      await abortable(Promise.resolve(options.prepare?.(channel)), signal);
      return await ('direct' in to ? linkByLines : linkByFrames)(channel, { maxSize });
    } catch (error) {
      await hangUp(channel);
      throw error;
    }
  }

  if ('direct' in to) {
    warnOfUnknown('a direct SKILL target', to, ['direct']);
    if (to.direct !== true) return linkOver(to.direct);
    return { ...(await linkOver(takeStdio())), onWait: stayAliveFor };
  }
  if ('push' in to) return linkOver(to);
  const address = resolveAddress(to);
  const first = await linkOver(
    await retrying(BUSY, options.signal, () => connect(address, { signal: options.signal })),
  );
  if (!options.reconnect) return first;
  return reconnecting(first, (signal) =>
    retrying(RESTARTING, signal, async () =>
      pinged(await linkOver(await connect(address, { signal }), signal), signal),
    ),
  );
}

/** A dying server may still accept a connection, so a question that can be repeated goes first. */
async function pinged(link: Link, signal: AbortSignal): Promise<Link> {
  try {
    await link.queue.ask('t', { signal });
    return link;
  } catch (error) {
    link.queue.end('the server did not answer');
    await link.close();
    throw error;
  }
}

async function retrying<T>(
  codes: string[],
  signal: AbortSignal | undefined,
  attempt: () => Promise<T>,
): Promise<T> {
  const deadline = performance.now() + RETRY_TIMEOUT_MS;
  for (let pause = 1; ; pause = Math.min(pause * 2, MAX_PAUSE_MS)) {
    try {
      return await attempt();
    } catch (error) {
      if (!hasCode(error, ...codes) || performance.now() > deadline) throw error;
    }
    await abortable(sleep(pause), signal);
  }
}
