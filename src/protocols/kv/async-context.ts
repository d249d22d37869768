import { AsyncLocalStorage } from 'node:async_hooks';

/** A run of an exposed function, and the one whose call led to it, perhaps in another tool. */
export interface AsyncContext {
  readonly frame: object;
  readonly outer: AsyncContext | undefined;
}

const contexts = new AsyncLocalStorage<AsyncContext>();
let running = 0;

export function currentContext(): AsyncContext | undefined {
  return running > 0 ? contexts.getStore() : undefined;
}

/** Runs `work` so that the calls which it makes, however indirectly, can be told from all others. */
export async function inContext<T>(context: AsyncContext, work: () => T): Promise<Awaited<T>> {
  running++;
  try {
    return await contexts.run(context, work);
  } finally {
    // Following async context slows every promise in the process.
    if (--running === 0) contexts.disable();
  }
}
