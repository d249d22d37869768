import {
  type Channel,
  type Framing,
  type FramingOptions,
  listen,
  type ProtocolOptions,
  type Server,
  type ServerOptions,
} from '../../channel/index.js';
import { isPeerGone, messageOf } from '../../helpers/errors.js';
import { checkAwaited, checkMaxSize, warnOfUnknown } from '../../helpers/options.js';
import { nextTurn } from '../../helpers/turns.js';
import { deferred, hangUp, ignore } from '../../helpers/waiting.js';
import { isRefusal } from './errors.js';
import { skillFraming } from './framing.js';
import { CLOSE_TIMEOUT_MS, type Link, linkByLines } from './link/link.js';
import type { RequestQueue } from './link/queue.js';
import {
  CLOSE_REQUEST,
  checkQuestion,
  failure,
  resolveAddress,
  type SkillAddress,
  withoutNewline,
} from './wire.js';

/** How `serveSkill` treats its clients and SKILL. */
export interface SkillServerOptions extends ServerOptions, ProtocolOptions, FramingOptions {
  /** How long SKILL may take over one question; 60,000 by default. Zero or Infinity is no limit. */
  timeoutMs?: number | undefined;
  /** Serves one connection at a time. The others wait, in the order in which they came. */
  single?: boolean | undefined;
  /** Writes the line `running` to `skill` once the server listens. */
  notify?: boolean | undefined;
}

/** A listening relay. Closing it fails the waiting questions, and closes SKILL's channel. */
export interface SkillServer extends Server {
  /** Resolves when the server has ended, because of `close` or because SKILL went away. */
  readonly ended: Promise<void>;
}

const MAX_TIMEOUT_MS = 24 * 24 * 60 * 60 * 1000;
const OPTIONS = [
  'timeoutMs',
  'single',
  'notify',
  'mode',
  'maxSize',
  'prepare',
  'onError',
] satisfies (keyof SkillServerOptions)[];

/**
 * Relays the clients' questions to `skill`, and closes that channel in the end.
 * @example const server = await serveSkill({ id: 'default' }, openStdio());
 */
export async function serveSkill(
  address: SkillAddress,
  skill: Channel,
  options: SkillServerOptions = {},
): Promise<SkillServer> {
  checkAwaited('serveSkill', skill);
  warnOfUnknown('serveSkill', options, OPTIONS);
  const { mode, onError = warn, prepare } = options;
  const maxSize = checkMaxSize(options.maxSize);
  const timeoutMs = checkTimeout(options.timeoutMs);
  const linked = deferred<Link>();
  let previousClient: Promise<unknown> = Promise.resolve();

  async function serve(client: Channel): Promise<void> {
    const { queue } = await linked.promise;
    try {
      if (queue.closed) return;
      await prepare?.(client);
      await relay(client, queue, maxSize);
    } catch (error) {
      if (!queue.closed) onError(error);
    } finally {
      void hangUp(client, CLOSE_TIMEOUT_MS);
    }
  }

  function accept(client: Channel): Promise<unknown> {
    if (!options.single) return serve(client);
    const served = previousClient.then(() => serve(client));
    previousClient = served.catch(ignore);
    return served;
  }

  // Listening comes first, so that a refused address leaves `skill` as it was.
  const listener = await listen(resolveAddress(address), accept, { mode, onError });
  const greeting = options.notify ? 'running' : undefined;
  const link = await linkByLines(skill, { maxSize, timeoutMs, greeting, onUnsolicited: onError }).catch(
    async (error: unknown) => {
      await listener.close();
      throw error;
    },
  );
  linked.resolve(link);

  const ended = link.queue.ended.then(async () => {
    // By the next turn of the event loop, each waiting client's failure has been written.
    await nextTurn();
    const clientsClosed = listener.close({ signal: AbortSignal.timeout(CLOSE_TIMEOUT_MS) });
    await Promise.all([clientsClosed.catch(ignore), link.close()]);
  });

  function close(): Promise<void> {
    link.queue.end('the server is shutting down');
    return ended;
  }
  return { address: listener.address, ended, close, [Symbol.asyncDispose]: close };
}

/** Answers one client's questions, in order, until it leaves. */
async function relay(client: Channel, queue: RequestQueue, maxSize: number): Promise<void> {
  const frames = await client.push(clientFraming(maxSize));
  let next = frames.receive();
  let finished = false;
  const caller = { mayHaveLeft: (): boolean => finished };
  const finish = (payload: unknown): void => {
    finished = typeof payload !== 'string' || payload.startsWith(CLOSE_REQUEST);
  };

  async function replyTo(payload: string): Promise<string> {
    try {
      return `${await queue.ask(checkQuestion(withoutNewline(payload)), caller)}\n`;
    } catch (error) {
      return failure(messageOf(error));
    }
  }

  try {
    for (let payload = await next; payload !== null; payload = await next) {
      if (payload.startsWith(CLOSE_REQUEST)) return;
      const reply = replyTo(payload);
      // Reading on while SKILL works shows whether the client is still there.
      next = frames.receive();
      next.then(finish, finish);
      await frames.send(await reply);
    }
  } catch (error) {
    // Nothing after a bad frame can be trusted, so the client is told why and then dropped.
    if (isRefusal(error)) await frames.write(failure(error.message));
    if (!isPeerGone(error)) throw error;
  }
}

/** The limit is on questions alone: answers have passed it already, and a failure must always fit. */
function clientFraming(maxSize: number): Framing<string> {
  const { write } = skillFraming({ padding: 'spaces', maxSize: Number.POSITIVE_INFINITY });
  return { ...skillFraming({ maxSize }), write };
}

function checkTimeout(timeoutMs = 60_000): number {
  if (timeoutMs === Number.POSITIVE_INFINITY) return 0;
  if (typeof timeoutMs === 'number' && timeoutMs >= 0 && timeoutMs <= MAX_TIMEOUT_MS) return timeoutMs;
  throw new RangeError(`the timeout must be from 0 ms to 24 days, or Infinity, not ${String(timeoutMs)}`);
}

function warn(error: unknown): void {
  process.emitWarning(messageOf(error));
}
