import { ChannelError } from '../../../channel/index.js';
import { messageOf } from '../../../helpers/errors.js';
import { abortable, type Deferred, deferred } from '../../../helpers/waiting.js';
import { describeUnknown } from '../command/command.js';
import type { MasterStatus } from '../status.js';
import { Spare, type SpareConfig } from './spare.js';

/** Lets an editor or a build finish writing before the spares load again. */
const SETTLE_MS = 100;
/** A module that rewrites its own sources would otherwise be loaded for ever. */
const MAX_STALE_LOADS = 5;

/**
 * Keeps `size` spares loading or ready. After a failure it starts no more until a client asks,
 * so a broken module is not loaded in a loop, and a fixed one needs no restart.
 */
export class Pool {
  readonly #config: SpareConfig;
  readonly #size: number;
  readonly #log: (line: string) => void;
  /** Every process that has not been released, running commands too. */
  readonly #all = new Set<Spare>();
  readonly #loading = new Set<Spare>();
  readonly #ready = new Set<Spare>();
  readonly #waiters = new Set<Deferred<void>>();
  #staleLoads = 0;
  #names: string[] = [];
  #failure: string | undefined;
  #lastLine = '';
  #sweepTimer: NodeJS.Timeout | undefined;
  #closed = false;

  constructor(config: SpareConfig, size: number, log: (line: string) => void) {
    this.#config = config;
    this.#size = size;
    this.#log = log;
  }

  /** Starts the spares that are missing. */
  fill(): void {
    try {
      while (!this.#closed && this.#loading.size + this.#ready.size < this.#size) {
        void this.#load(new Spare(this.#config));
      }
    } catch (error) {
      this.#fail(error);
    }
  }

  /** Resolves when every spare is ready. */
  async full(): Promise<void> {
    this.#sweep();
    while (this.#ready.size < this.#size) await this.#nextLoad();
  }

  /** Replaces every spare that has no command yet, and resolves when the new ones are ready. */
  async restart(): Promise<void> {
    this.#report('restarting');
    const ended = [...this.#loading, ...this.#ready].map((spare) => this.release(spare));
    await Promise.all([...ended, this.full()]);
  }

  status(): Pick<MasterStatus, 'spares' | 'commands' | 'failure'> {
    const spares = [
      ...[...this.#ready].map(({ pid }) => ({ pid, state: 'ready' as const })),
      ...[...this.#loading].map(({ pid }) => ({ pid, state: 'loading' as const })),
    ];
    return { spares, commands: [...this.#names], ...(this.#failure && { failure: this.#failure }) };
  }

  /** A spare that has this command and no stale code. The caller must `release` it. */
  async take(name: string, signal: AbortSignal): Promise<Spare> {
    for (;;) {
      const [spare] = this.#ready;
      if (!spare) await this.#nextLoad(signal);
      else if (spare.names.includes(name)) {
        if (await this.#claim(spare, signal)) return spare;
      } else if (!this.#dropIfStale(spare)) throw new Error(describeUnknown(name, spare.names));
    }
  }

  async release(spare: Spare): Promise<void> {
    this.#withdraw(spare);
    await spare.close();
    this.#all.delete(spare);
  }

  /** Starts no more spares. Returns the processes that `close` will end. */
  seal(): number[] {
    this.#closed = true;
    return [...this.#all].map(({ pid }) => pid);
  }

  async close(): Promise<void> {
    this.#closed = true;
    clearTimeout(this.#sweepTimer);
    for (const waiter of this.#waiters) waiter.reject(new ChannelError('CLOSED', 'the master is closed'));
    await Promise.all([...this.#all].map((spare) => this.release(spare)));
  }

  /** Takes the spare out of the pool. Resolves to whether it is fit to run a command. */
  async #claim(spare: Spare, signal: AbortSignal): Promise<boolean> {
    this.#withdraw(spare);
    try {
      await abortable(spare.update(), signal);
    } catch (error) {
      void this.release(spare);
      throw error;
    }
    return !this.#dropIfStale(spare);
  }

  async #nextLoad(signal?: AbortSignal): Promise<void> {
    signal?.throwIfAborted();
    if (this.#closed) throw new ChannelError('CLOSED', 'the master is closed');
    const waiter = deferred<void>();
    this.#waiters.add(waiter);
    this.fill();
    try {
      await abortable(waiter.promise, signal);
    } finally {
      this.#waiters.delete(waiter);
    }
  }

  async #load(spare: Spare): Promise<void> {
    this.#all.add(spare);
    this.#loading.add(spare);
    try {
      await spare.loaded();
      if (!this.#isAwaited(spare)) return;
      const changed = spare.files.findChanged();
      if (changed && ++this.#staleLoads >= MAX_STALE_LOADS * this.#size) {
        throw new Error(`${changed} keeps changing while it is being loaded`);
      }
      if (changed) {
        this.#report(`${changed} changed`);
        void this.release(spare);
        this.fill();
      } else this.#admit(spare);
    } catch (error) {
      if (!this.#isAwaited(spare)) return;
      void this.release(spare);
      this.#fail(error);
    }
  }

  /** False once a restart or a close has ended it. */
  #isAwaited(spare: Spare): boolean {
    return !this.#closed && this.#loading.has(spare);
  }

  #admit(spare: Spare): void {
    this.#staleLoads = 0;
    this.#names = spare.names;
    this.#failure = undefined;
    this.#loading.delete(spare);
    this.#ready.add(spare);
    spare.files.watch(() => {
      clearTimeout(this.#sweepTimer);
      this.#sweepTimer = setTimeout(() => this.#sweep(), SETTLE_MS);
    });
    void spare.exited.then((status) => {
      if (!this.#ready.has(spare)) return;
      this.#report(`a spare ended with status ${status} while it waited`);
      void this.release(spare);
    });
    this.#report(`ready: ${spare.names.join(', ')}`);
    for (const waiter of this.#waiters) waiter.resolve();
  }

  #fail(error: unknown): void {
    this.#staleLoads = 0;
    this.#failure = messageOf(error);
    this.#report(this.#failure);
    // A spare that is still loading may have started after the module was fixed, so wait for it.
    if (this.#loading.size === 0) for (const waiter of this.#waiters) waiter.reject(error);
  }

  #sweep(): void {
    for (const spare of this.#ready) this.#dropIfStale(spare);
    this.fill();
  }

  #dropIfStale(spare: Spare): boolean {
    const changed = spare.files.findChanged();
    if (!changed) return false;
    this.#report(`${changed} changed`);
    void this.release(spare);
    return true;
  }

  #withdraw(spare: Spare): void {
    spare.files.unwatch();
    this.#ready.delete(spare);
    this.#loading.delete(spare);
  }

  /** Every spare reports the same, so repeats are left out. */
  #report(line: string): void {
    if (line !== this.#lastLine) this.#log(line);
    this.#lastLine = line;
  }
}
