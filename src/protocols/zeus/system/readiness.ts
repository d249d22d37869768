import { setImmediate } from '../../../helpers/turns.js';
import { saveFlags } from './descriptors.js';
import { koffi, type PollEvents, type PollHandle } from './libc.js';

type Direction = keyof PollEvents;

/** A handle that nothing refers to is collected, and its callback never comes. */
const handles = new Set<PollHandle>();

/**
 * Waits on the event loop for a socket, pipe or terminal, one wait at a time in each direction.
 * Two of these on one descriptor, or one on a regular file, abort the process.
 */
export class Readiness {
  readonly #fd: number;
  readonly #waiting: { [direction in Direction]?: () => void } = {};
  #handle: PollHandle | undefined;

  constructor(fd: number) {
    this.#fd = fd;
  }

  /** Also resolves when the descriptor fails or `close` is called. */
  until(direction: Direction): Promise<void> {
    return new Promise((resolve) => {
      this.#waiting[direction] = resolve;
      this.#watch();
    });
  }

  /** Call this before closing the descriptor, and wait no more afterwards. */
  close(): void {
    this.#wake('readable');
    this.#wake('writable');
    if (!this.#handle) return;
    this.#handle.close();
    handles.delete(this.#handle);
    this.#handle = undefined;
  }

  #watch(): void {
    const events = { readable: !!this.#waiting.readable, writable: !!this.#waiting.writable };
    if (!events.readable && !events.writable) this.#handle?.stop();
    else if (this.#handle) this.#handle.start(events, this.#onEvents);
    else {
      // Polling sets O_NONBLOCK, which other processes that hold the descriptor do not expect.
      const restoreFlags = saveFlags(this.#fd);
      this.#handle = koffi().node.poll(this.#fd, events, this.#onEvents);
      handles.add(this.#handle);
      restoreFlags();
    }
  }

  readonly #onEvents = (status: number, events: PollEvents): void => {
    if (status < 0 || events.readable) this.#wake('readable');
    if (status < 0 || events.writable) this.#wake('writable');
    this.#watch();
  };

  #wake(direction: Direction): void {
    const resolve = this.#waiting[direction];
    this.#waiting[direction] = undefined;
    // Node runs no promise jobs after koffi's callback, but does after an immediate.
    if (resolve) setImmediate(resolve);
  }
}
