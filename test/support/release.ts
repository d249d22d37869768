import { execFileSync, spawnSync } from 'node:child_process';
import { existsSync, mkdirSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { root } from './files.js';

/** The package as it was at `commit`, built from git's history. Undefined if this checkout lacks that commit. */
export async function importRelease(commit: string) {
  if (spawnSync('git', ['cat-file', '-e', `${commit}^{commit}`], { cwd: root }).status !== 0)
    return undefined;
  const folder = join(root, 'build/releases', commit);
  const entry = join(folder, 'dist/index.js');
  if (!existsSync(entry)) {
    const paths = ['src', 'tcl', 'scripts', 'package.json', 'tsconfig.json'];
    const input = execFileSync('git', ['archive', commit, ...paths], { cwd: root, maxBuffer: 2 ** 26 });
    mkdirSync(folder, { recursive: true });
    execFileSync('tar', ['-x', '-C', folder], { input });
    if (!existsSync(join(folder, 'node_modules')))
      symlinkSync(join(root, 'node_modules'), join(folder, 'node_modules'));
    execFileSync(process.execPath, ['scripts/bundle.js'], { cwd: folder });
  }
  return import(pathToFileURL(entry).href);
}
