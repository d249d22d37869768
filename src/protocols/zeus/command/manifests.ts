/** The paths that a package.json or a loader's settings name. */

import { existsSync, readdirSync, readFileSync, realpathSync } from 'node:fs';
import { createRequire } from 'node:module';
import { dirname, join, resolve } from 'node:path';
import { attempt } from '../../../helpers/errors.js';

/** A broken or missing file is left for the loader to report. */
export function orNone(list: () => string[]): string[] {
  return attempt(list) ?? [];
}

function stringsIn(value: unknown): string[] {
  if (typeof value === 'string') return [value];
  return typeof value === 'object' && value !== null ? Object.values(value).flatMap(stringsIn) : [];
}

/** The targets of the folder's package.json that are behind a link, which Node follows out of our sight. */
export function linkedTargetsOf(folder: string): string[] {
  const file = join(folder, 'package.json');
  if (!existsSync(file)) return [];
  const expand = (target: string): string[] => {
    if (!target.includes('*')) return ['', '.js'].map((extension) => resolve(folder, target + extension));
    const parent = dirname(resolve(folder, target.slice(0, target.indexOf('*') + 1)));
    return orNone(() => readdirSync(parent)).map((name) => join(parent, name));
  };
  return orNone(() => {
    const { main, exports, imports } = JSON.parse(readFileSync(file, 'utf8'));
    return stringsIn([main, exports, imports])
      .flatMap(expand)
      .flatMap((path) => orNone(() => (realpathSync.native(path) === path ? [] : [path])));
  });
}

/** The files that a tsconfig.json or its like extends. They allow comments, so this is no job for JSON.parse. */
export function basesOf(file: string): string[] {
  if (!existsSync(file)) return [];
  const text = attempt(() => readFileSync(file, 'utf8')) ?? '';
  return [...text.matchAll(/"extends"\s*:\s*("[^"]*"|\[[^\]]*\])/g)]
    .flatMap(([, value = '']) => value.match(/"[^"]*"/g) ?? [])
    .map((quoted) => quoted.slice(1, -1))
    .flatMap((name) => [name, `${name}.json`, `${name}/tsconfig.json`])
    .flatMap((name) =>
      /^[./]/.test(name) ? [resolve(dirname(file), name)] : orNone(() => [createRequire(file).resolve(name)]),
    );
}
