import { accessSync } from 'node:fs';
import { resolve } from 'node:path';
import type { ProtocolOptions, Server, ServerOptions, UnixAddress } from '../../../channel/index.js';
import { checkInteger, warnOfUnknown } from '../../../helpers/options.js';
import { deferred, hangUp } from '../../../helpers/waiting.js';
import { type DescriptorChannel, listenDescriptors } from '../descriptor-channel.js';
import { checkRuntime, spareProgram } from '../installation.js';
import { isHangUp, Link, socketPath } from '../link.js';
import type { MasterStatus } from '../status.js';
import { closeAll } from '../system/descriptors.js';
import { compileGlobs } from './globs.js';
import { Pool } from './pool.js';
import { RunningCommands, readRequest, runRequest } from './serving.js';
import { flagsForSpares } from './spare.js';

/** What a master loads, and where it listens. */
export interface MasterOptions extends ServerOptions, ProtocolOptions {
  /** The module that exports `commands`. */
  preload: string;
  /** The socket; by default `$ZEUSSOCK`, else `.zeus.sock`. */
  path?: string | undefined;
  /** How many preloaded processes wait; 2 by default. */
  spares?: number | undefined;
  /** Globs of files that are not code, and whose change should replace the spares too. */
  watch?: readonly string[] | undefined;
  /** Node's flags for the spares, such as `['--import', 'tsx']`; by default those of this process. */
  execArgv?: readonly string[] | undefined;
  /** Ends this process once a client has stopped the master. The client waits for that. */
  exitOnStop?: boolean | undefined;
  /** Gets a line when the spares are ready, a file changes or loading fails. */
  log?: ((line: string) => void) | undefined;
}

/** A listening master. Closing it ends its spares and its running commands. */
export interface Master extends Server<UnixAddress> {
  /** Resolves when the master has closed, by `close` or at a client's request. */
  readonly closed: Promise<void>;
  /** Resolves when every spare has loaded the module, or rejects with why they cannot. */
  ready(): Promise<void>;
  /** Replaces the spares, and then is like `ready`. Running commands go on. */
  restart(): Promise<void>;
  /** The master, its spares and its commands, as they are now. */
  status(): MasterStatus;
}

const MAX_SPARES = 64;
const OPTIONS = [
  'preload',
  'path',
  'spares',
  'watch',
  'execArgv',
  'exitOnStop',
  'log',
  'mode',
  'onError',
  'prepare',
] satisfies (keyof MasterOptions)[];

/**
 * Listens for clients, and runs each one's command in a process that has already loaded `preload`.
 * @example await using master = await startMaster({ preload: './boot.mjs' });
 */
export async function startMaster(options: MasterOptions): Promise<Master> {
  warnOfUnknown('startMaster', options, OPTIONS);
  checkRuntime();
  const program = spareProgram();
  const preload = resolve(options.preload);
  accessSync(preload);
  const size = checkInteger('spares', options.spares ?? 2, 1, MAX_SPARES);
  const { watch = [], execArgv = flagsForSpares(process.execArgv), log = () => {} } = options;
  const pool = new Pool({ program, preload, execArgv, listWatched: await compileGlobs(watch) }, size, log);
  const running = new RunningCommands();
  const closed = deferred();

  const status = (): MasterStatus => ({
    pid: process.pid,
    folder: process.cwd(),
    preload,
    execArgv: [...execArgv],
    watch: [...watch],
    ...pool.status(),
    running: running.list(),
  });

  async function shutDown(): Promise<void> {
    // Clients first, so that they report a lost master and not a killed command.
    await server.close();
    await pool.close();
  }

  function close(): Promise<void> {
    closed.resolve(shutDown());
    return closed.promise;
  }

  async function stop(client: Link): Promise<void> {
    log('stopping');
    // No new spare may start now, or the client would not wait for it.
    const pids = pool.seal();
    try {
      await client.answer(() => (options.exitOnStop ? [...pids, process.pid] : pids));
    } finally {
      await close();
      if (options.exitOnStop) process.exit();
    }
  }

  async function serve(client: Link, owned: number[]): Promise<void> {
    const request = await readRequest(client, owned);
    if (request === 'status') await client.answer(status);
    else if (request === 'restart') await client.answer(() => pool.restart().then(status));
    else if (request === 'stop') await stop(client);
    else await runRequest(client, request, owned, { pool, running });
  }

  async function onChannel(channel: DescriptorChannel): Promise<void> {
    const owned: number[] = [];
    try {
      await serve(await Link.over(channel, options), owned);
    } catch (error) {
      if (!isHangUp(error)) throw error;
    } finally {
      closeAll(owned);
    }
    await hangUp(channel);
  }

  const { mode, onError } = options;
  const server = await listenDescriptors({ path: socketPath(options.path) }, onChannel, { mode, onError });
  pool.fill();
  return {
    address: server.address,
    closed: closed.promise,
    ready: () => pool.full(),
    restart: () => pool.restart(),
    status,
    close,
    [Symbol.asyncDispose]: close,
  };
}
