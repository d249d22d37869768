// Node has no one hook for all loading. This uses `registerHooks` or `register` where they exist, and always the
// private `Module._findPath`, a patched `realpathSync` and the debugger.

import fs from 'node:fs';
import { Session } from 'node:inspector';
import Module, { createRequire, syncBuiltinESMExports } from 'node:module';
import { fileURLToPath } from 'node:url';
import { MessageChannel, type MessagePort, receiveMessageOnPort } from 'node:worker_threads';
import { attempt } from '../helpers/errors.js';

/** Gets each path that loading touches. */
export interface LoadListener {
  loaded(file: string): void;
  found(path: string): void;
  followed(path: string, real: string): void;
  triedPath(path: string): void;
  triedPackage(specifier: string, importer: string): void;
  required(request: string, folders: string[], extensions: string[], found: string | undefined): void;
}

type Import = [specifier: string, parentUrl: string | undefined, foundUrl: string | undefined];
type Resolve = (specifier: string, context: { parentURL?: string }) => { url: string };

/** What we use of node:module beyond Node 20's typings. */
const loader = Module as unknown as {
  registerHooks?(hooks: { resolve(...args: [...Parameters<Resolve>, Resolve]): unknown }): {
    deregister(): void;
  };
  register?(url: string, ...options: unknown[]): void;
  _findPath(request: string, folders: string[] | null, ...rest: unknown[]): string | false;
};

/** Runs in Node's thread for loaders. Those of `--loader` are there before it, so it asks for their files. */
const THREAD_HOOK = `
let port;
export async function initialize(data) {
  port = data.port;
  if (!data.isLate) return;
  const session = new (await import('node:inspector')).Session();
  session.connect();
  session.on('Debugger.scriptParsed', ({ params: { url } }) => port.postMessage([url, undefined, url]));
  session.post('Debugger.enable');
  session.disconnect();
}
export async function resolve(specifier, context, next) {
  const { parentURL } = context;
  let found;
  try {
    return (found = await next(specifier, context));
  } finally {
    port?.postMessage([specifier, parentURL, found?.url]);
  }
}
//# sourceURL=chanstack:tracer`;

function pathOf(url: string | undefined, base?: string): string | undefined {
  return url === undefined ? undefined : attempt(() => fileURLToPath(new URL(url, base)));
}

/**
 * Reports how this process finds and loads its code. Make it before any loader is registered: each of them
 * then ends up calling it, with every path that it tries.
 */
export class LoadTracer {
  readonly #listener: LoadListener;
  readonly #require = createRequire(import.meta.url);
  readonly #debugger = new Session();
  #hooks: { deregister(): void } | undefined;
  #fromThread: MessagePort | undefined;
  #state: 'listening' | 'stopped' = 'listening';

  constructor(listener: LoadListener) {
    this.#listener = listener;
    this.#traceImports();
    this.#traceRequires();
    this.#traceLinks();
    syncBuiltinESMExports();
    // The debugger sees each script, even one that a loader found and compiled by itself.
    this.#debugger.connect();
    this.#debugger.on('Debugger.scriptParsed', ({ params: { url } }) => {
      const path = url.startsWith('file:') && pathOf(url);
      if (path) this.#listener.loaded(path);
    });
    this.#debugger.post('Debugger.enable');
    this.#debugger.post('Debugger.setSkipAllPauses', { skip: true });
  }

  /** The debugger would slow the command, and switching it off takes time, so it goes first. */
  finishLoading(): void {
    this.#debugger.disconnect();
    for (const file of Object.keys(this.#require.cache)) this.#listener.loaded(file);
  }

  /** Reports what the loaders' thread has found since the last call. */
  flush(): void {
    for (;;) {
      const got = this.#fromThread && receiveMessageOnPort(this.#fromThread);
      if (!got) return;
      this.#noteImport(got.message);
    }
  }

  stop(): void {
    this.#state = 'stopped';
    this.#hooks?.deregister();
    this.#fromThread?.close();
  }

  #noteImport([specifier, parentUrl, foundUrl]: Import): void {
    if (Module.isBuiltin(specifier)) return;
    const isPath = /^(\.{0,2}\/|\.{1,2}$|file:)/.test(specifier);
    const path = isPath ? pathOf(specifier, parentUrl ?? 'file:///') : pathOf(parentUrl);
    if (path && isPath) this.#listener.triedPath(path);
    else if (path) this.#listener.triedPackage(specifier, path);
    const found = pathOf(foundUrl);
    if (found) this.#listener.found(found);
  }

  #traceImports(): void {
    this.#hooks = loader.registerHooks?.({
      resolve: (specifier, context, next) => {
        const { parentURL } = context;
        let found: { url: string } | undefined;
        try {
          found = next(specifier, context);
          return found;
        } finally {
          this.#noteImport([specifier, parentURL, found?.url]);
        }
      },
    });
    const { register } = loader;
    if (!register) return;
    const isLate = /--(experimental[-_])?loader\b/.test(`${process.execArgv} ${process.env.NODE_OPTIONS}`);
    const traceThread = (): void => {
      if (this.#fromThread || this.#state === 'stopped') return;
      const { port1, port2: port } = new MessageChannel();
      this.#fromThread = port1;
      register(`data:text/javascript,${encodeURIComponent(THREAD_HOOK)}`, {
        data: { port, isLate },
        transferList: [port],
      });
    };
    // The thread takes time to start, so where Node has hooks without it, it waits for a loader that needs it.
    if (isLate || !this.#hooks) traceThread();
    loader.register = (...args) => {
      traceThread();
      register(...args);
    };
  }

  /** A loader that searches by itself, as jiti does, still asks Node where a link leads. */
  #traceLinks(): void {
    const traced =
      (realpath: (path: fs.PathLike, options?: fs.EncodingOption) => string) =>
      (path: fs.PathLike, options?: fs.EncodingOption): string => {
        const real = realpath(path, options);
        if (this.#state === 'listening' && typeof real === 'string') {
          this.#listener.followed(pathOf(String(path)) ?? String(path), real);
        }
        return real;
      };
    const { realpathSync } = fs;
    Object.assign(fs, {
      realpathSync: Object.assign(traced(realpathSync), { native: traced(realpathSync.native) }),
    });
  }

  #traceRequires(): void {
    const findPath = loader._findPath;
    if (typeof findPath !== 'function') return;
    loader._findPath = (request, folders, ...rest) => {
      const found = findPath.call(Module, request, folders, ...rest);
      if (this.#state === 'stopped') return found;
      const extensions = Object.keys(this.#require.extensions);
      this.#listener.required(request, folders ?? [], extensions, found || undefined);
      return found;
    };
  }
}
