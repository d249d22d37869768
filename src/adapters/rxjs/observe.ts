import { from, Observable, type ObservableInput, type Subscriber } from 'rxjs';
import type { Channel, Messages } from '../../channel/index.js';
import { checkAwaited } from '../../helpers/options.js';

type Source<In> = Channel | Messages<In, never>;

/**
 * Reads as fast as it can while subscribed. Unsubscribing leaves the rest unread and the channel open.
 *
 * @example
 * observe(channel).pipe(take(3)).subscribe((chunk) => console.log(chunk.length));
 */
export function observe(source: Channel): Observable<Buffer>;
/** Receives as fast as it can while subscribed. Unsubscribing leaves the rest unread and the channel open. */
export function observe<In>(source: Messages<In, never>): Observable<In>;
export function observe<In>(source: Source<In>): Observable<In | Buffer> {
  checkAwaited('observe', source);
  return new Observable((subscriber) => readInto(subscriber, source, (value) => subscriber.next(value)));
}

/** Like `observe` and `concatMap(task)`, but reads the next value only when the task has completed. */
export function observePaced<Result>(
  source: Channel,
  task: (chunk: Buffer) => ObservableInput<Result>,
): Observable<Result>;
/** Like `observe` and `concatMap(task)`, but receives the next message only when the task has completed. */
export function observePaced<In, Result>(
  source: Messages<In, never>,
  task: (message: In) => ObservableInput<Result>,
): Observable<Result>;
export function observePaced<In, Result>(
  source: Source<In>,
  task: (value: In | Buffer) => ObservableInput<Result>,
): Observable<Result> {
  checkAwaited('observePaced', source);
  return new Observable((subscriber) => {
    const runTask = (value: In | Buffer): Promise<void> =>
      new Promise((resolve) => {
        const running = from(task(value)).subscribe({
          next: (result) => subscriber.next(result),
          error: (error) => subscriber.error(error),
        });
        // However the task ends, unsubscribing included, the loop must go on to see what happened.
        running.add(() => resolve());
        subscriber.add(running);
      });
    readInto(subscriber, source, runTask);
  });
}

/** Runs `handler` over the source for as long as `subscriber` listens, and tells it of the end or the error. */
function readInto<In>(
  subscriber: Subscriber<never>,
  source: Source<In>,
  handler: (value: In | Buffer) => unknown,
): void {
  const unsubscribed = new AbortController();
  const { signal } = unsubscribed;
  // Added before the first read, since a value that is already there may make the subscriber leave at once.
  subscriber.add(() => unsubscribed.abort());
  const loop =
    'forEach' in source ? source.forEach(handler, { signal }) : forEachChunk(source, handler, signal);
  loop.then(
    () => subscriber.complete(),
    (error) => signal.aborted || subscriber.error(error),
  );
}

/**
 * A copy hands each chunk over in the step that takes it. After a `read`, the subscriber could leave
 * before the chunk arrives, and by then a later read could have overtaken it.
 */
function forEachChunk(
  channel: Channel,
  handler: (chunk: Buffer) => unknown,
  signal: AbortSignal,
): Promise<unknown> {
  const target: Pick<Channel, 'write'> = {
    async write(chunk): Promise<void> {
      if (chunk.length > 0) await handler(chunk as Buffer);
    },
  };
  return channel.copyTo(target as Channel, { signal });
}
