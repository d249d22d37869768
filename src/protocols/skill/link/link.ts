import type { Channel } from '../../../channel/index.js';
import { hangUp } from '../../../helpers/hang-up.js';
import { skillFraming } from '../framing.js';
import { CLOSE_REQUEST } from '../wire.js';
import { answerLines } from './answer-lines.js';
import { Dialogue, type DialogueOptions } from './matcher.js';
import { Exchange } from './queue.js';

/** A channel on which questions are asked, and whose answers are being read. Its end ends the exchange. */
export interface Link {
  readonly exchange: Exchange;
  /** Closes the channel. Call it after the exchange has ended. */
  close(): Promise<void>;
  /** Sees each answer that a caller starts to wait for. */
  onWait?(answer: Promise<string>): void;
  /** If the link outlives its connections, the exchange of the latest one. */
  connection?(): Exchange;
}

interface LineLinkOptions extends DialogueOptions {
  maxSize: number;
  /** A line to write before any question. */
  greeting?: string;
}

/** How long a peer that has stopped reading may hold up a close. */
export const CLOSE_LIMIT_MS = 2000;

/** To a server, in frames. */
export async function linkByFrames(channel: Channel, { maxSize }: { maxSize: number }): Promise<Link> {
  const frames = await channel.push(skillFraming({ maxSize, padding: 'spaces' }));
  const exchange: Exchange = new Exchange({
    send: (question) => void frames.send(question).catch(exchange.failToSend),
  });
  void frames
    .forEach((answer) => void exchange.answer(answer))
    .then(
      () => exchange.end('the server closed the connection'),
      (error: unknown) => exchange.end('the connection to the server failed', error),
    );

  function close(): Promise<void> {
    frames.write(CLOSE_REQUEST).catch(() => {});
    return hangUp(channel, CLOSE_LIMIT_MS);
  }
  return { exchange, close };
}

/** To SKILL itself, in lines. */
export async function linkByLines(channel: Channel, options: LineLinkOptions): Promise<Link> {
  const lines = await channel.push(answerLines(options.maxSize));
  const dialogue = new Dialogue((line) => lines.send(line), options);
  const { exchange } = dialogue;

  async function readAnswers(): Promise<void> {
    if (options.greeting !== undefined) await lines.write(options.greeting);
    await lines.forEach((line) => {
      if (line !== 'skipped') dialogue.hear(line);
    });
  }

  void readAnswers().then(
    () => exchange.end('SKILL has gone away'),
    (error: unknown) => exchange.end('SKILL has gone away', error),
  );
  return { exchange, close: () => hangUp(channel, CLOSE_LIMIT_MS) };
}
