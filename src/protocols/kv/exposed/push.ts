import {
  type Channel,
  ChannelError,
  createChannel,
  type MaybePromise,
  type Mode,
  type Transform,
} from '../../../channel/index.js';
import { EMPTY } from '../../../helpers/bytes.js';
import { Condition, hangUp } from '../../../helpers/waiting.js';

/** The channel under one pushed layer. Its base is Tcl: what Tcl reads goes in, and what comes out Tcl writes. */
export class Push {
  mode: Mode;
  readonly #channel: Channel;
  readonly #maxSize: number;
  readonly #changed = new Condition();
  /** Whether the base has been asked for more than Tcl has given, and so the layer has put out all that it can. */
  #input: 'unused' | 'busy' | 'starved' | 'ended' | 'closed' = 'unused';
  /** What the base gives next. Null is the end of input. */
  #next: Buffer | null | undefined;
  #failure: { error: unknown } | undefined;
  #up: Buffer[] = [];
  #upSize = 0;
  #down: Buffer[] = [];
  /** What the layer last said that it wants at most. */
  #limit = -1;
  #written = false;
  #pushed = false;

  constructor(mode: Mode, maxSize: number) {
    this.mode = mode;
    this.#maxSize = maxSize;
    this.#channel = createChannel({
      read: mode.readable ? () => this.#take() : undefined,
      write: mode.writable ? () => {} : undefined,
    });
  }

  async start(transform: Transform): Promise<void> {
    // The base would get the output only at the end of the tick.
    const tap: Transform = {
      name: 'tcl',
      oneToOne: true,
      read: (data) => data,
      write: (data) => {
        this.#down.push(Buffer.from(data));
        return data;
      },
    };
    try {
      await this.#channel.push(tap);
      await this.#channel.push(
        watchingLimit(transform, (limit) => {
          this.#limit = limit;
        }),
      );
    } catch (error) {
      await this.abandon();
      throw error;
    }
    this.#pushed = true;
    this.mode = { readable: this.#channel.readable, writable: this.#channel.writable };
  }

  async write(data: Buffer): Promise<Buffer> {
    this.#written = true;
    await this.#channel.write(data);
    // A write resolves when there is room, but a push waits until the layers have dealt with it.
    await this.#channel.push({ name: 'turn', oneToOne: true, read: (same) => same, write: (same) => same });
    await this.#channel.pop();
    return this.#takeOutput();
  }

  async endOutput(): Promise<Buffer> {
    // A channel that was only read must get no empty stream written to it.
    if (this.mode.readable && !this.#written && this.#down.length === 0) return EMPTY;
    await this.#channel.end();
    return this.#takeOutput();
  }

  async holdsOutput(): Promise<boolean> {
    if (!this.#written) return false;
    await this.#channel.flush();
    return this.#down.length > 0;
  }

  /** The most that Tcl may read for the layer, so that a pop leaves the rest. Zero ends its input; -1 is no limit. */
  async limit(): Promise<number> {
    if (this.#input === 'unused') await this.#feed(undefined);
    return this.#input === 'ended' && !this.#failure && this.#up.length === 0 ? 0 : this.#limit;
  }

  /** Gives the layer one chunk or the end, and resolves to all that it makes of that. */
  async read(data: Buffer | null): Promise<Buffer> {
    await this.#feed(data);
    const output = Buffer.concat(this.#up.splice(0));
    this.#upSize = 0;
    // The good output goes first, unless this is the last chance to report the error.
    if (this.#failure && (output.length === 0 || data === null)) throw this.#failure.error;
    return output;
  }

  /** Tcl has drained and flushed what it wanted, so only a failure of `finalize` is still news. */
  async close(): Promise<void> {
    this.#stopInput();
    await this.#channel.close().catch((error: ChannelError) => {
      if (error.method === 'finalize') throw error;
    });
  }

  abandon(): Promise<void> {
    this.#stopInput();
    return hangUp(this.#channel);
  }

  async #feed(next: Buffer | null | undefined): Promise<void> {
    if (this.#failure) return;
    const isIdle = this.#input !== 'starved';
    this.#next = next;
    this.#input = 'busy';
    if (isIdle) void this.#pull();
    this.#changed.notify();
    while (this.#input === 'busy') await this.#changed.wait();
  }

  #stopInput(): void {
    this.#input = 'closed';
    this.#changed.notify();
  }

  #take(): MaybePromise<Buffer | null> {
    if (!this.#pushed) {
      throw new ChannelError('UNSUPPORTED', 'Tcl gives a layer no input until its push is over');
    }
    const next = this.#next;
    if (this.#input === 'closed') return null;
    if (next === null) return null;
    this.#next = undefined;
    if (next) return next;
    if (this.#input === 'busy') {
      this.#input = 'starved';
      this.#changed.notify();
    }
    return this.#changed.wait().then(() => this.#take());
  }

  async #pull(): Promise<void> {
    try {
      for (let data = await this.#channel.read(); data; data = await this.#channel.read()) {
        this.#up.push(data);
        this.#upSize += data.length;
        if (this.#upSize > this.#maxSize) {
          throw new ChannelError(
            'TOO_LARGE',
            `one read gives more than the maxSize of ${this.#maxSize} bytes`,
          );
        }
      }
    } catch (error) {
      this.#failure = { error };
    }
    // After the base's own end, Tcl may find that its file has grown.
    if (this.#input !== 'closed') this.#input = this.#next === null ? 'unused' : 'ended';
    this.#changed.notify();
  }

  #takeOutput(): Buffer {
    return Buffer.concat(this.#down.splice(0));
  }
}

/** The same layer, except that `hear` learns each answer of its `limit`. */
function watchingLimit(transform: Transform, hear: (limit: number) => void): Transform {
  if (!transform.limit) return transform;
  const limit: Transform['limit'] = async (layer) => {
    const answer = (await transform.limit?.(layer)) as number;
    // Tcl refuses a limit that is no 32-bit integer.
    hear(answer > 0 && answer < 2 ** 31 ? answer : -1);
    return answer;
  };
  return new Proxy(
    {},
    {
      get(_, key): unknown {
        const member = key === 'limit' ? limit : Reflect.get(transform, key);
        return typeof member === 'function' && key !== 'constructor' ? member.bind(transform) : member;
      },
      has: (_, key): boolean => key in transform,
    },
  );
}
