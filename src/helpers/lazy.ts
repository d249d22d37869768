import { Module } from 'node:module';

interface Modules {
  'node:child_process': typeof import('node:child_process');
  'node:crypto': typeof import('node:crypto');
  'node:fs': typeof import('node:fs');
  'node:net': typeof import('node:net');
  'node:tty': typeof import('node:tty');
  'node:worker_threads': typeof import('node:worker_threads');
  'node:zlib': typeof import('node:zlib');
}

const loaded: Partial<Modules> = {};

/** Loads one of Node's heavy modules on first use. Unlike `import()`, it lets a wrong option be refused where it is given. */
export function load<Name extends keyof Modules>(name: Name): Modules[Name] {
  // Any path will do for a module of Node's own.
  loaded[name] ??= requireFrom(process.execPath)(name);
  return loaded[name] as Modules[Name];
}

/** In an ES bundle, importing node:fs would load Node's streams with it. */
export function fs(): Modules['node:fs'] {
  return load('node:fs');
}

/** Node's `createRequire`, out of sight of webpack, which puts `undefined` in place of a call that it cannot work out. */
export function requireFrom(path: string): NodeJS.Require {
  return Reflect.get(Module, 'createRequire')(path);
}
