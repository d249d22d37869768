import { MessageChannel, type MessagePort } from 'node:worker_threads';
import {
  type Channel,
  ChannelError,
  type Layer,
  type ParserInput,
  type Step,
  type WaitOptions,
} from '../../channel/index.js';
import type { GuestCalls, LayerDescription, OwnerCalls, OwnerLink, Status } from './calls.js';
import { unpackError } from './clone.js';
import { FramingStandIn } from './framing-proxy.js';
import { type StandIn, TransformStandIn } from './layer-proxy.js';
import { Link } from './link.js';

function* nextOffset(input: ParserInput): Step<number> {
  yield* input.peek(1);
  return input.offset;
}

/** A port to transfer to a worker, which opens it with `openShared`. The channel stays usable here. */
export function shareChannel(channel: Channel): MessagePort {
  const { port1, port2 } = new MessageChannel();
  const standIns = new Map<number, StandIn>();
  const status = (): Status => ({
    readable: channel.readable,
    writable: channel.writable,
    layers: channel.layers,
    gauges: [...standIns].map(([id, { gauges }]) => [id, gauges]),
  });

  async function push(description: LayerDescription, { signal }: WaitOptions): Promise<void> {
    const forget = (): void => void standIns.delete(description.id);
    const home = { forget, isClosing: () => !channel.readable && !channel.writable };
    const standIn = new (description.framing ? FramingStandIn : TransformStandIn)(link, description, home);
    standIns.set(description.id, standIn);
    try {
      if (standIn instanceof FramingStandIn) standIn.messages = await channel.push(standIn, { signal });
      else await channel.push(standIn, { signal });
    } catch (error) {
      forget();
      throw error;
    }
  }

  function handleOf(id: number): Layer {
    const layer = standIns.get(id)?.layer;
    if (layer) return layer;
    throw new ChannelError('CLOSED', 'the layer is no longer pushed');
  }

  function framing(id: number): FramingStandIn | undefined {
    return standIns.get(id) as FramingStandIn | undefined;
  }

  const link: OwnerLink = new Link<OwnerCalls, GuestCalls>(port1, {
    handlers: {
      status,
      push,
      pop: ({ abortable }, { signal }) => channel.pop(abortable ? { signal } : {}),
      read: ({ max }, { signal }) => channel.read({ max, signal }),
      readExactly: ({ count }, { signal }) => channel.readExactly(count, { signal }),
      readLine: ({ maxSize }, { signal }) => channel.readLine({ maxSize, signal }),
      readAll: ({ maxSize }, { signal }) => channel.readAll({ maxSize, signal }),
      readUntil: ({ delimiter, maxSize }, { signal }) => channel.readUntil(delimiter, { maxSize, signal }),
      readNumber: ({ format }, { signal }) => channel.readNumber(format, { signal }),
      peek: ({ count, from, max }, { signal }) => channel.peek(count, { from, max, signal }),
      nextOffset: (_, { signal }) => channel.parse(nextOffset, { signal }),
      skip: ({ count }, { signal }) => channel.skip(count, { signal }),
      unread: ({ data }) => channel.unread(data),
      write: ({ data }) => channel.write(data),
      flush: (_, { signal }) => channel.flush({ signal }),
      seek: ({ offset, origin }) => channel.seek(offset, origin),
      tell: () => channel.tell(),
      end: (_, { signal }) => channel.end({ signal }),
      // The end of the guest aborts its calls, and that must not cost a plain close its output.
      close: ({ abortable }, { signal }) => channel.close(abortable ? { signal } : {}),
      abort: ({ reason }) => channel.abort(reason && unpackError(reason)),
      dispose: async () => channel[Symbol.asyncDispose](),
      handle: ({ id, action }) => standIns.get(id)?.useHandle(action),
      send: ({ id, data, ...options }) => handleOf(id).send(data, options),
      receive: ({ id }, { signal }) => handleOf(id).receive({ signal }),
      borrow: ({ id }, { signal }) => framing(id)?.lend(signal) ?? 'recalled',
      writeMessage({ id, message, flush }, { signal }): Promise<void> {
        const messages = framing(id)?.messages;
        if (!messages) throw new ChannelError('CLOSED', 'the framing has been popped');
        return flush ? messages.send(message, { signal }) : messages.write(message);
      },
    },
    beforeAnswer: () => link.tell('status', status()),
    onGone(): void {
      for (const standIn of standIns.values()) if (standIn instanceof FramingStandIn) standIn.recall();
    },
    goneError: () => new ChannelError('DEAD', 'the thread that pushed this layer has ended'),
  });
  return port2;
}
