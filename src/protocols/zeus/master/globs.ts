import { type Dirent, readdirSync, realpathSync, statSync } from 'node:fs';
import { isAbsolute, join, relative, resolve } from 'node:path';
import { ChannelError } from '../../../channel/index.js';
import { attempt } from '../../../helpers/errors.js';

/** The folders are read again before each run. */
const MAX_ENTRIES = 100_000;
/** Searched only by a glob that names them. */
const SKIPPED = ['node_modules', '.git'];

/** What the globs match at one moment. */
export interface Listing {
  files: Set<string>;
  /** Where a new file could match. */
  folders: Set<string>;
}

/** Lists the files that match now. */
export type Lister = () => Listing;

interface Search {
  pattern: string;
  base: string;
  depth: number;
  matches(pathFromBase: string): boolean;
}

function isFolder(path: string): boolean {
  return attempt(() => statSync(path).isDirectory()) ?? false;
}

/** The entries of a folder, unless a link has led back to one of the folders above it. */
function readFolder(folder: string, above: string[]): { real: string; entries: Dirent[] } {
  try {
    const real = realpathSync.native(folder);
    return { real, entries: above.includes(real) ? [] : readdirSync(folder, { withFileTypes: true }) };
  } catch {
    return { real: folder, entries: [] };
  }
}

function runSearch({ pattern, base, depth, matches }: Search, { files, folders }: Listing): void {
  let count = 0;
  const visit = (fromBase: string, above: string[]): void => {
    const folder = join(base, fromBase);
    const { real, entries } = readFolder(folder, above);
    folders.add(folder);
    count += entries.length;
    if (count > MAX_ENTRIES) {
      throw new ChannelError('TOO_LARGE', `the glob ${pattern} has over ${MAX_ENTRIES} files to look at`);
    }
    for (const entry of entries) {
      const name = join(fromBase, entry.name);
      if (entry.isDirectory() || (entry.isSymbolicLink() && isFolder(join(base, name)))) {
        const isSkipped = SKIPPED.includes(entry.name) && !pattern.includes(entry.name);
        if (above.length + 1 < depth && !isSkipped) visit(name, [...above, real]);
      } else if (!entry.isSocket() && !entry.isFIFO() && matches(name)) files.add(join(base, name));
    }
  };
  if (isFolder(base)) visit('', []);
  // A plain name, or a folder that is yet to be made.
  else files.add(base);
}

/** The globs are relative to the current folder. One that starts with `!` takes files out. */
export async function compileGlobs(patterns: readonly string[]): Promise<Lister> {
  if (!Array.isArray(patterns) || !patterns.every((pattern) => typeof pattern === 'string' && pattern)) {
    throw new TypeError('watch must be a list of globs, none of them empty');
  }
  if (patterns.length === 0) return () => ({ files: new Set(), folders: new Set() });
  const { default: picomatch } = await import('picomatch');
  const root = process.cwd();
  const searches: Search[] = [];
  const exclusions: ((file: string) => boolean)[] = [];
  for (const pattern of patterns) {
    const { base, glob, negated } = picomatch.scan(pattern, { unescape: true });
    if (negated) {
      const excluded = pattern.slice(1);
      const matches = picomatch([excluded, `${excluded}/**`], { dot: true });
      exclusions.push((file) => matches(isAbsolute(excluded) ? file : relative(root, file)));
    } else {
      const depth = !glob || glob.includes('**') ? Number.POSITIVE_INFINITY : glob.split('/').length;
      const matches = picomatch(glob || '**', { dot: true });
      searches.push({ pattern, base: resolve(root, base), depth, matches });
    }
  }
  return () => {
    const listing: Listing = { files: new Set(), folders: new Set() };
    for (const search of searches) runSearch(search, listing);
    for (const file of listing.files)
      if (exclusions.some((matches) => matches(file))) listing.files.delete(file);
    return listing;
  };
}
