import type { MessagePort } from 'node:worker_threads';
import { type AnyLayer, ChannelError, type TraceEvent } from '../../channel/index.js';
import { messageOf } from '../../helpers/errors.js';
import type { ChannelState, Status, WorkerLink } from './calls.js';
import { Link } from './link.js';
import type { WorkerParse } from './parse.js';
import { WorkerLayer } from './worker-layer.js';

/** Answers the host's calls, for a shared channel and its sections. */
export class WorkerSide {
  readonly link: WorkerLink;
  /** For each channel that is not closed yet, a function that hears of its state: undefined once the host has gone. */
  readonly watchers: Map<number, (state: ChannelState | undefined) => void> = new Map();
  readonly parses: Map<number, WorkerParse<{}>> = new Map();
  readonly #layers = new Map<number, WorkerLayer>();
  readonly #traceListeners = new Map<number, (event: TraceEvent) => void>();
  #lastId = 0;

  constructor(port: MessagePort) {
    const layer = (id: number): WorkerLayer => this.#layers.get(id) as WorkerLayer;
    this.link = new Link(port, {
      handlers: {
        status: (status) => this.#update(status),
        decode: ({ id, input }) => this.parses.get(id)?.decode(input),
        traced: ({ id, event }) => this.#traced(id, event),
        initialize: ({ id, name, mode }) => layer(id).initialize(name, mode),
        invoke: ({ id, method, args, state }) => layer(id).update(state).invoke(method, args),
        next: ({ id, iterator, state }) => layer(id).update(state).next(iterator),
        abandon: ({ id, iterator }) => layer(id).abandon(iterator),
        rest: ({ id }) => layer(id).rest(),
        finalize: ({ id, closed, state }) => this.removeLayer(this.#layers.get(id)?.update(state), closed),
      },
      onGone: (): void => {
        for (const watcher of this.watchers.values()) watcher(undefined);
        for (const layer of this.#layers.values()) void this.removeLayer(layer, true);
      },
      goneError: () =>
        new ChannelError('CLOSED', 'the channel is closed, or the thread that shared it has ended'),
    });
  }

  nextId(): number {
    return ++this.#lastId;
  }

  addLayer(target: AnyLayer, base: unknown): WorkerLayer {
    const layer = new WorkerLayer(this.link, this.nextId(), target, base);
    this.#layers.set(layer.id, layer);
    // A thread lives for as long as it has a layer to run.
    this.link.ref();
    return layer;
  }

  async removeLayer(layer: WorkerLayer | undefined, closed: boolean): Promise<void> {
    if (!layer || !this.#layers.delete(layer.id)) return;
    await layer.framing?.finish(closed);
    await layer.finalize();
    this.link.unref();
  }

  trace(channel: number, listener: (event: TraceEvent) => void): () => void {
    const id = this.nextId();
    this.#traceListeners.set(id, listener);
    this.link.tell('trace', { channel, id });
    return () => this.#stopTrace(id);
  }

  #stopTrace(id: number): void {
    if (this.#traceListeners.delete(id)) this.link.tell('stopTrace', { id });
  }

  #traced(id: number, event: TraceEvent | undefined): void {
    try {
      if (!event) throw new Error('it fell more than 64 MiB behind');
      this.#traceListeners.get(id)?.(event);
    } catch (error) {
      this.#stopTrace(id);
      process.emitWarning(`a trace was stopped, as its listener failed: ${messageOf(error)}`, {
        code: 'CHANSTACK_TRACE',
      });
    }
  }

  #update({ channels, handles }: Status): void {
    for (const [id, state] of handles) this.#layers.get(id)?.update(state);
    for (const [id, state] of channels) {
      this.watchers.get(id)?.(state);
      if (state.snapshot.state !== 'closed') continue;
      this.watchers.delete(id);
      if (id === 0) this.link.closeWhenIdle();
    }
  }
}
