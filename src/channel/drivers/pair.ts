import { FifoList } from '../../helpers/fifo-list.js';
import { Condition } from '../../helpers/waiting.js';
import { createChannel } from '../channel.js';
import type { Channel, Driver, MaybePromise } from '../types.js';
import { brokenPipe, systemError } from './system-error.js';

/** What one direction holds before its writer has to wait. */
const CAPACITY = 64 * 1024;

class Pipe {
  readonly #chunks = new FifoList<Buffer>();
  readonly #changed = new Condition();
  #held = 0;
  #ended = false;
  #abandoned = false;
  #reset: Error | undefined;

  read(): MaybePromise<Buffer | null> {
    const chunk = this.#chunks.shift();
    if (!chunk && this.#reset) throw this.#reset;
    if (!chunk) return this.#ended || this.#abandoned ? null : this.#changed.wait().then(() => this.read());
    this.#held -= chunk.length;
    this.#changed.notify();
    return chunk;
  }

  write(data: Buffer): MaybePromise<void> {
    if (this.#reset) throw this.#reset;
    if (this.#abandoned || this.#ended) throw brokenPipe();
    if (this.#held >= CAPACITY) return this.#changed.wait().then(() => this.write(data));
    this.#chunks.push(Buffer.from(data));
    this.#held += data.length;
    this.#changed.notify();
  }

  end(): void {
    this.#ended = true;
    this.#changed.notify();
  }

  /** As over TCP, what was sent before can still be read, and so can an end. */
  reset(): void {
    if (!this.#ended) this.#reset = systemError('ECONNRESET', 'the other side has aborted');
  }

  abandon(): void {
    this.#abandoned = true;
    this.#changed.notify();
  }
}

function driverOf(input: Pipe, output: Pipe): Driver {
  return {
    read: () => input.read(),
    write: (data) => output.write(data),
    takesSlices: true,
    end: () => output.end(),
    abort(): void {
      input.reset();
      output.reset();
    },
    close(): void {
      output.end();
      input.abandon();
    },
  };
}

/**
 * Two channels joined in memory, like the ends of a connection.
 *
 * @example
 * const [client, server] = openPair();
 * await client.write('hello\n');
 * console.log(await server.readLine());
 */
export function openPair(): [Channel, Channel] {
  const [there, back] = [new Pipe(), new Pipe()];
  return [createChannel(driverOf(back, there)), createChannel(driverOf(there, back))];
}
