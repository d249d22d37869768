import { ChannelError } from '../../../channel/index.js';
import { messageOf } from '../../../helpers/errors.js';
import type { Link } from './link.js';
import { RequestQueue } from './queue.js';

/**
 * A link that connects again when it has a question and no connection.
 * Each question goes to one connection, once, so the one that was out when that ended fails.
 */
export function reconnecting(first: Link, connect: (signal: AbortSignal) => Promise<Link>): Link {
  let current = first;
  let closing = closeAtEnd(first);
  let attempt: AbortController | undefined;
  let asking: Promise<void> | undefined;

  async function reconnect(): Promise<void> {
    attempt = new AbortController();
    const { signal } = attempt;
    try {
      current = await connect(signal);
    } catch (cause) {
      throw new ChannelError('CLOSED', `the server has not come back: ${messageOf(cause)}`, { cause });
    } finally {
      attempt = undefined;
    }
    closing = closeAtEnd(current);
    signal.throwIfAborted();
  }

  async function ask(question: string, check: (() => void) | undefined): Promise<string> {
    if (current.queue.closed) await reconnect();
    check?.();
    return current.queue.ask(question);
  }

  const queue: RequestQueue = new RequestQueue({
    send(question, { check }) {
      asking = ask(question, check).then(
        (answer) => queue.answer(answer),
        (error: unknown) => queue.fail(error),
      );
    },
    abandon: () => attempt?.abort(),
  });

  async function close(): Promise<void> {
    if (attempt) await asking;
    current.queue.end('the SKILL client is closed');
    await closing;
  }
  return { queue, close, connection: () => current.queue };
}

function closeAtEnd(link: Link): Promise<void> {
  return link.queue.ended.then(() => link.close());
}
