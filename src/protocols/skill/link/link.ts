import type { Channel } from '../../../channel/index.js';
import { hangUp, ignore } from '../../../helpers/waiting.js';
import { skillFraming } from '../framing.js';
import { CLOSE_REQUEST } from '../wire.js';
import { answerLines } from './answer-lines.js';
import { type MatcherOptions, RequestMatcher } from './matcher.js';
import { RequestQueue } from './queue.js';

/** A channel on which questions are asked, and whose answers are being read. Its end ends the queue. */
export interface Link {
  readonly queue: RequestQueue;
  /** Closes the channel. Call it after the queue has ended. */
  close(): Promise<void>;
  /** Sees each answer that a caller starts to wait for. */
  onWait?(answer: Promise<string>): void;
  /** If the link outlives its connections, the queue of the latest one. */
  connection?(): RequestQueue;
}

interface LineLinkOptions extends MatcherOptions {
  maxSize: number;
  /** A line to write before any question. */
  greeting?: string;
}

/** How long a peer that has stopped reading may hold up a close. */
export const CLOSE_TIMEOUT_MS = 2000;

/** To a server, in frames. */
export async function linkByFrames(channel: Channel, { maxSize }: { maxSize: number }): Promise<Link> {
  const frames = await channel.push(skillFraming({ maxSize, padding: 'spaces' }));
  const queue: RequestQueue = new RequestQueue({
    send: (question) => void frames.send(question).catch(queue.failToSend),
  });
  void frames
    .forEach((answer) => void queue.answer(answer))
    .then(
      () => queue.end('the server closed the connection'),
      (error: unknown) => queue.end('the connection to the server failed', error),
    );

  function close(): Promise<void> {
    frames.write(CLOSE_REQUEST).catch(ignore);
    return hangUp(channel, CLOSE_TIMEOUT_MS);
  }
  return { queue, close };
}

/** To SKILL itself, in lines. */
export async function linkByLines(channel: Channel, options: LineLinkOptions): Promise<Link> {
  const lines = await channel.push(answerLines(options.maxSize));
  const matcher = new RequestMatcher((line) => lines.send(line), options);
  const { queue } = matcher;

  async function readAnswers(): Promise<void> {
    if (options.greeting !== undefined) await lines.write(options.greeting);
    for (let line = await lines.receive(); line; line = await lines.receive()) {
      matcher.receive(line);
      if (line.exceeds !== undefined) await lines.skip();
    }
  }

  void readAnswers().then(
    () => queue.end('SKILL has gone away'),
    (error: unknown) => queue.end('SKILL has gone away', error),
  );
  return { queue, close: () => hangUp(channel, CLOSE_TIMEOUT_MS) };
}
