import { type FSWatcher, lstatSync, readlinkSync, type Stats, watch } from 'node:fs';
import { basename, dirname, join, resolve } from 'node:path';
import { attempt } from '../../../helpers/errors.js';
import type { Lister, Listing } from './globs.js';

/** Of a file that was used the contents matter; of one that was only tried, that it exists. */
type Role = 'used' | 'tried';

interface Entry {
  role: Role;
  stats: Stats | undefined;
}

const CLOCK_TICK_MS = 10;

function statOf(path: string): Stats | undefined {
  return attempt(() => lstatSync(path, { throwIfNoEntry: false }));
}

function targetOf(link: string): string {
  return attempt(() => resolve(dirname(link), readlinkSync(link))) ?? link;
}

const contentsMatter = (role: Role, stats: Stats): boolean =>
  stats.isSymbolicLink() || (role === 'used' && stats.isFile());

function isSame({ role, stats: before }: Entry, now: Stats | undefined): boolean {
  if (!before || !now) return before === now;
  if (!contentsMatter(role, before)) return now.isFile() === before.isFile() && !now.isSymbolicLink();
  return now.ino === before.ino && now.ctimeMs === before.ctimeMs && now.size === before.size;
}

/** When it last changed in a way that matters, as far as the system tells. */
function changedAt(role: Role, stats: Stats): number {
  if (contentsMatter(role, stats)) return stats.ctimeMs;
  if (!stats.isDirectory()) return stats.birthtimeMs;
  // A new entry sets both of a folder's times; moving the folder into place sets only this one.
  return stats.ctimeMs - stats.mtimeMs < CLOCK_TICK_MS ? 0 : stats.ctimeMs;
}

/** The files that a spare depends on, and each folder and link on the way to them, as it found them. */
export class LoadedFiles {
  readonly #startedAt = Date.now();
  readonly #listWatched: Lister;
  readonly #watched: Listing;
  readonly #entries = new Map<string, Entry>();
  readonly #realPaths = new Map<string, string | undefined>([['/', '/']]);
  readonly #watchers: FSWatcher[] = [];
  #changedWhileLoading: string | undefined;

  /** Make this before the spare starts. */
  constructor(listWatched: Lister) {
    this.#listWatched = listWatched;
    this.#watched = listWatched();
    for (const file of this.#watched.files) this.add(file, 'used');
  }

  /** The path need not exist: then it is a change when it does. */
  add(path: string, role: Role): void {
    const real = this.#follow(resolve(path));
    if (real && role === 'used') this.#note(real, role);
  }

  /** A file that may differ from what was loaded. This asks the file system, since events come late. */
  findChanged(): string | undefined {
    if (this.#changedWhileLoading) return this.#changedWhileLoading;
    for (const [path, entry] of this.#entries) if (!isSame(entry, statOf(path))) return path;
    try {
      return [...this.#listWatched().files].find((file) => !this.#watched.files.has(file));
    } catch {
      // The next spare reports why.
      return 'the list of watched files';
    }
  }

  /** Watches folders, since editors save by renaming. A missed event costs time, never correctness. */
  watch(onEvent: () => void): void {
    const searched = this.#watched.folders;
    for (const folder of new Set([...[...this.#entries.keys()].map((path) => dirname(path)), ...searched])) {
      const onChange = (event: string, name: string | null): void => {
        if (this.#entries.has(join(folder, name ?? '')) || (event === 'rename' && searched.has(folder)))
          onEvent();
      };
      // The system may be out of watches, or the folder may have gone.
      attempt(() => this.#watchers.push(watch(folder, onChange).on('error', () => {})));
    }
  }

  unwatch(): void {
    for (const watcher of this.#watchers.splice(0)) watcher.close();
  }

  /** Notes each step of the path, up to the first that is missing. Returns where it leads. */
  #follow(path: string): string | undefined {
    if (this.#realPaths.has(path)) return this.#realPaths.get(path);
    // A circle of links leads nowhere.
    this.#realPaths.set(path, undefined);
    const folder = this.#follow(dirname(path));
    if (!folder || this.#entries.get(folder)?.stats?.isDirectory() === false) return undefined;
    const step = join(folder, basename(path));
    const stats = this.#note(step, 'tried');
    const real = stats?.isSymbolicLink() ? this.#follow(targetOf(step)) : stats && step;
    this.#realPaths.set(path, real);
    return real;
  }

  #note(path: string, role: Role): Stats | undefined {
    const entry = this.#entries.get(path) ?? { role, stats: statOf(path) };
    if (role === 'used') entry.role = role;
    this.#entries.set(path, entry);
    const time = entry.stats ? changedAt(entry.role, entry.stats) : 0;
    // A time in the future is a file server's clock, and would make every spare look stale.
    if (time > this.#startedAt + 1 && time <= Date.now() + 1) this.#changedWhileLoading = path;
    return entry.stats;
  }
}
