import type { FSWatcher } from 'node:fs';
import { basename, dirname } from 'node:path';
import { attempt } from '../../../helpers/errors.js';
import { fs } from '../../../helpers/lazy.js';
import { deferred, within } from '../../../helpers/waiting.js';

/** The system tells nothing of another machine's writes, or when it has run out of watches. */
const LOOK_AGAIN_MS = 500;

/** Tells when a followed file may have changed. It keeps the process alive only while somebody waits. */
export class FileWatch {
  readonly #path: string;
  readonly #onRenamed: () => void;
  readonly #folder: FSWatcher | undefined;
  #file: FSWatcher | undefined;
  /** Resolves at the first change since the last wait. */
  #changed = deferred();

  /** `onRenamed` hears when the path may have come to name another file. */
  constructor(path: string, onRenamed: () => void) {
    this.#path = path;
    this.#onRenamed = onRenamed;
    const name = basename(path);
    // The system does not always say which file has changed.
    this.#folder = watch(
      dirname(path),
      (event, changed) => (changed ?? name) === name && this.#onEvent(event),
    );
    this.renew();
  }

  /** Watches the file that the path names now. Behind a link, it may be in another folder. */
  renew(): void {
    this.#file?.close();
    this.#file = watch(this.#path, this.#onEvent);
  }

  /** Resolves when there has been a change since the last wait, or it is time to look anyway. */
  async wait(ms: number = LOOK_AGAIN_MS): Promise<void> {
    await within(ms, this.#changed.promise);
    this.#changed = deferred();
  }

  close(): void {
    this.#folder?.close();
    this.#file?.close();
    this.wake();
  }

  readonly #onEvent = (event: string): void => {
    if (event === 'rename') this.#onRenamed();
    this.wake();
  };

  /** Ends the wait, or else the next one. */
  wake(): void {
    this.#changed.resolve();
  }
}

function watch(path: string, listener: (event: string, name: string | null) => void): FSWatcher | undefined {
  const watcher = attempt(() => fs().watch(path, { persistent: false }, listener));
  return watcher?.on('error', () => watcher.close());
}
