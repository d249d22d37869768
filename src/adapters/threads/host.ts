import { MessageChannel, type MessagePort } from 'node:worker_threads';
import {
  type AnyLayer,
  AsyncParse,
  type Channel,
  ChannelError,
  compose,
  type Layer,
  type Parser,
  type TraceEvent,
  type Transform,
} from '../../channel/index.js';
import { MIB } from '../../helpers/bytes.js';
import { isUint8Array } from '../../helpers/identity.js';
import { checkAwaited } from '../../helpers/options.js';
import { setImmediate } from '../../helpers/turns.js';
import { ignore } from '../../helpers/waiting.js';
import type { ChannelCall, ChannelState, HostCalls, HostLink, Pushed, WorkerCalls } from './calls.js';
import { cloneable } from './clone.js';
import { FramingProxy } from './framing-proxy.js';
import { type LayerProxy, TransformProxy } from './layer-proxy.js';
import { Link } from './link.js';

/** The most that may be on its way to a worker's trace listener. An event counts for its data and 1 KiB more. */
const MAX_TRACE_BACKLOG = 64 * MIB;

/**
 * A port to transfer to a worker, which opens it with `openShared`. The channel stays usable here.
 *
 * @example
 * const port = shareChannel(await connect({ port: 4000 }));
 * new Worker('./worker.js', { workerData: port, transferList: [port] });
 */
export function shareChannel(channel: Channel): MessagePort {
  checkAwaited('shareChannel', channel);
  const { port1, port2 } = new MessageChannel();
  new Host(channel, port1);
  return port2;
}

/** Carries out a worker's calls. */
class Host {
  readonly #link: HostLink;
  /** The shared channel, and the worker's open sections of it. */
  readonly #channels = new Map<number, Channel>();
  readonly #proxies = new Map<number, LayerProxy>();
  readonly #traceStoppers = new Map<number, () => void>();
  #statusIsDue = false;

  constructor(shared: Channel, port: MessagePort) {
    this.#channels.set(0, shared);
    this.#link = new Link<HostCalls, WorkerCalls>(port, {
      handlers: {
        status: ignore,
        call: (request, signal) => this.#call(request, signal),
        push: (pushed, signal) =>
          this.#withProxies(pushed, async (layer, top) => {
            const result: unknown = await this.#channel(pushed.channel).push(layer as Transform, { signal });
            if (top instanceof FramingProxy) top.messages = result as FramingProxy['messages'];
          }),
        section: ({ channel, section, bound, options }, signal) => {
          const open = async (bound: number | AnyLayer): Promise<void> => {
            const opened = await this.#channel(channel).section(bound as Transform, { ...options, signal });
            this.#channels.set(section, opened);
          };
          return typeof bound === 'number' ? open(bound) : this.#withProxies(bound, open);
        },
        parse: async ({ channel, id }, signal): Promise<void> => {
          const parser = new AsyncParse((input) => this.#link.call('decode', { id, input }), signal);
          await this.#channel(channel).parse(parser as unknown as Parser<true>, { signal });
        },
        trace: ({ channel, id }) => this.#trace(this.#channel(channel), id),
        stopTrace: ({ id }) => this.#stopTrace(id),

        useHandle: ({ id, method, argument }) => this.#proxies.get(id)?.useHandle(method, argument),
        send: ({ id, data, options }) => this.#handle(id).send(data, options),
        receive: ({ id }, signal) => this.#handle(id).receive({ signal }),
        borrow: ({ id }, signal) => this.#framing(id)?.lend(signal) ?? 'recalled',
        writeMessage: ({ id, message, flush }, signal): Promise<void> => {
          const messages = this.#framing(id)?.messages;
          if (!messages) throw new ChannelError('CLOSED', 'the framing has been popped');
          return flush ? messages.send(message, { signal }) : messages.write(message);
        },
      },
      // So that the worker's `inspect` shows what a call is stuck on.
      onCallWaits: (): void => {
        if (!this.#statusIsDue) setImmediate(() => this.#statusIsDue && this.#sendStatus());
        this.#statusIsDue = true;
      },
      beforeAnswer: () => this.#sendStatus(),
      onGone: () => this.#cleanUp(),
      goneError: () => new ChannelError('DEAD', 'the thread that pushed this layer has ended'),
    });
  }

  #channel(id: number): Channel {
    const channel = this.#channels.get(id);
    if (!channel) throw new ChannelError('CLOSED', 'the section is closed');
    return channel;
  }

  #handle(id: number): Layer {
    const layer = this.#proxies.get(id)?.layer;
    if (!layer) throw new ChannelError('CLOSED', 'the layer is no longer pushed');
    return layer;
  }

  #framing(id: number): FramingProxy | undefined {
    return this.#proxies.get(id) as FramingProxy | undefined;
  }

  #call({ channel, method, args, options, outlivesWorker }: ChannelCall, signal: AbortSignal): unknown {
    const isEnding = method === 'close' || method === 'dispose' || method === 'abort';
    if (isEnding && !this.#channels.has(channel)) return undefined;
    const target = this.#channel(channel);
    const run = Reflect.get(target, method === 'dispose' ? Symbol.asyncDispose : method);
    if (!options) return Reflect.apply(run, target, args);
    return Reflect.apply(run, target, [...args, outlivesWorker ? options : { ...options, signal }]);
  }

  /** Calls `push` with a proxy of the worker's layer, and with the proxy of its top part. */
  async #withProxies(
    { channel, parts, composed }: Pushed,
    push: (layer: AnyLayer, top: LayerProxy | undefined) => Promise<void>,
  ): Promise<void> {
    const target = this.#channel(channel);
    const forget = (id: number): void => void this.#proxies.delete(id);
    const host = { link: this.#link, forget, isClosing: () => target.inspect().state !== 'open' };
    const proxies = parts.map((part) => new (part.framing ? FramingProxy : TransformProxy)(host, part));
    for (const proxy of proxies) this.#proxies.set(proxy.id, proxy);
    try {
      await push(
        composed ? compose(proxies as Transform[], composed) : (proxies[0] as AnyLayer),
        proxies.at(-1),
      );
    } catch (error) {
      for (const { id } of proxies) forget(id);
      throw error;
    }
  }

  #trace(channel: Channel, id: number): void {
    let backlog = 0;
    const forward = async (event: TraceEvent): Promise<void> => {
      const size = (event.data?.length ?? 0) + 1024;
      backlog += size;
      if (backlog > MAX_TRACE_BACKLOG) {
        this.#stopTrace(id);
        return this.#link.tell('traced', { id });
      }
      await this.#link.call('traced', { id, event: cloneableEvent(event) }).catch(ignore);
      backlog -= size;
    };
    this.#traceStoppers.set(id, channel.trace(forward));
  }

  #stopTrace(id: number): void {
    this.#traceStoppers.get(id)?.();
    this.#traceStoppers.delete(id);
  }

  #sendStatus(): void {
    this.#statusIsDue = false;
    const channels = [...this.#channels].map(([id, channel]): [number, ChannelState] => [
      id,
      stateOf(channel),
    ]);
    this.#link.tell('status', {
      channels,
      handles: [...this.#proxies].map(([id, { state }]) => [id, state]),
    });
    for (const [id, { snapshot }] of channels)
      if (id > 0 && snapshot.state === 'closed') this.#channels.delete(id);
  }

  /** The worker has gone. Its open sections would keep the channel from everyone else. */
  #cleanUp(): void {
    for (const proxy of this.#proxies.values()) if (proxy instanceof FramingProxy) proxy.recall();
    for (const id of this.#traceStoppers.keys()) this.#stopTrace(id);
    for (const [id, section] of [...this.#channels].reverse()) {
      if (id === 0) continue;
      // Closing a section that was being written would make half of it pass for the whole.
      if (section.readable) section.close().catch(ignore);
      else void section.abort(new ChannelError('DEAD', 'the thread that opened this section has ended'));
    }
  }
}

function stateOf(channel: Channel): ChannelState {
  const snapshot = channel.inspect();
  for (const stage of snapshot.stack) if ('error' in stage) stage.error = cloneable(stage.error);
  return { readable: channel.readable, writable: channel.writable, layers: channel.layers, snapshot };
}

function cloneableEvent(event: TraceEvent): TraceEvent {
  const copy = { ...event };
  if ('error' in copy) copy.error = cloneable(copy.error);
  if ('message' in copy) {
    // A proxy's messages are bytes on the way in, and wrapped bytes on the way out.
    const message = Object(copy.message).encoded ?? copy.message;
    copy.message = isUint8Array(message) ? message : cloneable(message);
  }
  return copy;
}
