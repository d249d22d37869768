import Module from 'node:module';
import { requireIconv } from './require-iconv.js';

interface Modules {
  'node:child_process': typeof import('node:child_process');
  'node:crypto': typeof import('node:crypto');
  'node:fs': typeof import('node:fs');
  'node:net': typeof import('node:net');
  'node:tty': typeof import('node:tty');
  'node:worker_threads': typeof import('node:worker_threads');
  'node:zlib': typeof import('node:zlib');
  'iconv-lite': typeof import('iconv-lite');
}

const loaded: Partial<Modules> = {};

/** Loads a heavy module on first use. Unlike `import()`, it lets a wrong option be refused where it is given. */
export function load<Name extends keyof Modules>(name: Name): Modules[Name] {
  // Any path will do for a module of Node's own.
  loaded[name] ??= name === 'iconv-lite' ? iconvLite() : requireFrom(process.execPath)(name);
  return loaded[name] as Modules[Name];
}

/** Importing node:fs would load Node's streams with it, which `import 'chanstack'` can do without. */
export function fs(): Modules['node:fs'] {
  return load('node:fs');
}

/** Node's `createRequire`, out of sight of webpack, which puts `undefined` in place of a call that it cannot work out. */
export function requireFrom(path: string): NodeJS.Require {
  return Reflect.get(Module, 'createRequire')(path);
}

/** An ES module has no `require`, nor has iconv-lite inside an ES bundle, so a global one is lent while it loads. */
function iconvLite(): Modules['iconv-lite'] {
  const before = Object.getOwnPropertyDescriptor(globalThis, 'require');
  // A CommonJS bundle has no `import.meta.url`, but has a `require` of its own.
  const value = requireFrom(import.meta.url ?? process.execPath);
  Reflect.defineProperty(globalThis, 'require', { value, configurable: true });
  try {
    const iconv = requireIconv();
    // The first question loads the rest of it.
    iconv.encodingExists('ascii');
    return iconv;
  } finally {
    if (before) Reflect.defineProperty(globalThis, 'require', before);
    else Reflect.deleteProperty(globalThis, 'require');
  }
}
