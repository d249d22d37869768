import { basename, dirname, extname, isAbsolute, join, resolve } from 'node:path';
import type { LoadListener } from '../../../platform/load-tracer.js';
import { basesOf, linkedTargetsOf, orNone } from './manifests.js';

/** The paths that loading has touched since the last report. */
interface Paths {
  /** Files whose contents made the code what it is. Those that do not exist would have, if they did. */
  used: string[];
  /** Paths of which it only matters whether they exist, and where their links lead. */
  tried: string[];
}

const CODE = /\.([cm]?[jt]sx?|json|node|wasm)$/;
/** What a loader may prefer to a file of the same name. */
const PREFERRED_EXTENSIONS = ['.ts', '.tsx', '.js', '.jsx', '.mts', '.cts'];
const LOADER_SETTINGS = ['tsconfig.json', 'jsconfig.json', '.swcrc', '.babelrc', 'babel.config.json'];
const SETTINGS_VARIABLES = ['TSX_TSCONFIG_PATH', 'TS_NODE_PROJECT'];
const PATH_MAX = 4096;

const isInstalled = (path: string): boolean => /\/node_modules(\/|$)/.test(path);
const packageOf = (specifier: string): string => specifier.split('/', specifier[0] === '@' ? 2 : 1).join('/');

function* foldersUpFrom(folder: string): Generator<string> {
  yield folder;
  if (folder !== dirname(folder)) yield* foldersUpFrom(dirname(folder));
}

/** Every path that could change which code is loaded. */
export class DependencySet implements LoadListener {
  readonly #seen = { used: new Set<string>(), tried: new Set<string>() };
  readonly #folders = new Set<string>();
  #unreported: Paths = { used: [], tried: [] };

  constructor() {
    // Loaders look for their settings from the current folder, or where they are told.
    for (const folder of orNone(() => [process.cwd()])) this.#addFolder(folder);
    for (const name of SETTINGS_VARIABLES) {
      const path = process.env[name];
      if (path) this.#addSettings(resolve(path));
    }
  }

  takeNew(): Paths {
    const paths = this.#unreported;
    this.#unreported = { used: [], tried: [] };
    return paths;
  }

  /** A file that became a module. */
  loaded(file: string): void {
    if (!this.#add('used', file)) return;
    // tsx keeps some modules under a name with a query.
    if (file.includes('?')) this.loaded(file.slice(0, file.lastIndexOf('?')));
    this.#addFolder(dirname(file));
    if (isInstalled(file)) return;
    const stem = file.slice(0, file.length - extname(file).length);
    for (const name of basename(stem) === 'index' ? [stem, dirname(stem)] : [stem]) {
      for (const extension of PREFERRED_EXTENSIONS) this.#add('tried', name + extension);
    }
  }

  /** Where a search ended. That may be a data file, which the module goes on to write. */
  found(path: string): void {
    if (CODE.test(path)) this.loaded(path);
    else this.triedPath(path);
  }

  /** A path whose links someone has resolved, which matters if it leads to code. */
  followed(path: string, real: string): void {
    if (path !== real && CODE.test(real)) this.triedPath(path);
  }

  triedPath(path: string): void {
    this.#add('tried', path);
  }

  triedPackage(specifier: string, importer: string): void {
    if (/^#|:/.test(specifier)) return;
    for (const folder of foldersUpFrom(dirname(importer))) {
      this.#addPackage(specifier, join(folder, 'node_modules'));
    }
  }

  /** One search of `require`, with the folders and extensions that it may try. */
  required(request: string, folders: string[], extensions: string[], found: string | undefined): void {
    if (found) this.found(found);
    for (const folder of isAbsolute(request) ? ['/'] : folders) {
      if (!/^[./]/.test(request)) this.#addPackage(request, folder);
      const base = resolve(folder, request);
      for (const path of [base, ...extensions.map((extension) => base + extension)]) {
        if (path === found) return;
        this.triedPath(path);
      }
      this.#add('used', join(base, 'package.json'));
      for (const extension of extensions) this.triedPath(join(base, `index${extension}`));
      if (found?.startsWith(`${base}/`)) return;
    }
  }

  #add(kind: keyof Paths, path: string): boolean {
    const isPath = isAbsolute(path) && path.length < PATH_MAX && !path.includes('\0');
    if (!isPath || this.#seen[kind].has(path)) return false;
    this.#seen[kind].add(path);
    this.#unreported[kind].push(path);
    return true;
  }

  #addPackage(specifier: string, modulesFolder: string): void {
    this.#add('used', join(modulesFolder, packageOf(specifier), 'package.json'));
    this.triedPath(join(modulesFolder, specifier));
  }

  #addFolder(start: string): void {
    for (const folder of foldersUpFrom(start)) {
      if (this.#folders.has(folder)) return;
      this.#folders.add(folder);
      this.#add('used', join(folder, 'package.json'));
      // A published package holds no links, and is compiled already.
      if (isInstalled(folder)) continue;
      for (const path of linkedTargetsOf(folder)) this.triedPath(path);
      for (const name of LOADER_SETTINGS) this.#addSettings(join(folder, name));
    }
  }

  #addSettings(file: string): void {
    if (this.#add('used', file)) for (const base of basesOf(file)) this.#addSettings(base);
  }
}
