import { fstatSync, read, write } from 'node:fs';
import { promisify } from 'node:util';
import { type Channel, channelOver, type Driver } from '../../../channel/index.js';
import { hasCode } from '../../../helpers/errors.js';
import { hangUp } from '../../../helpers/waiting.js';
import { openDescriptorSocket } from '../descriptor-channel.js';
import { isHangUp } from '../link.js';
import { duplicate, isTerminal } from '../system/descriptors.js';
import { libc } from '../system/libc.js';
import { Readiness } from '../system/readiness.js';
import { shutDown } from '../system/sockets.js';

const readSome = promisify(read);
const writeSome = promisify(write);

/** One of the caller's descriptors, of any kind, used without changing its mode. */
class BorrowedDriver implements Driver {
  readonly #fd: number;
  readonly #readiness: Readiness | undefined;
  #running: Promise<unknown> | undefined;
  #closed = false;

  constructor(fd: number) {
    const stats = fstatSync(fd);
    // The event loop may be watching the caller's own number already.
    this.#fd = duplicate(fd);
    if (stats.isFIFO() || stats.isSocket() || isTerminal(fd)) this.#readiness = new Readiness(this.#fd);
  }

  async read(): Promise<Buffer | null> {
    const buffer = Buffer.allocUnsafe(64 * 1024);
    const result = await this.#when('readable', () => readSome(this.#fd, buffer, 0, buffer.length, null));
    return result?.bytesRead ? buffer.subarray(0, result.bytesRead) : null;
  }

  async write(data: Buffer): Promise<void> {
    for (let done = 0; done < data.length && !this.#closed; ) {
      done += (await this.#when('writable', () => writeSome(this.#fd, data, done)))?.bytesWritten ?? 0;
    }
  }

  close(): void {
    this.#closed = true;
    this.#readiness?.close();
    const release = (): void => void libc.close(this.#fd);
    if (this.#running) this.#running.then(release, release);
    else release();
  }

  /** Waiting first keeps a silent stdin from holding a pool thread, and with it the exit. */
  async #when<T>(direction: 'readable' | 'writable', operation: () => Promise<T>): Promise<T | undefined> {
    while (!this.#closed) {
      await this.#readiness?.until(direction);
      if (this.#closed) break;
      const running = operation();
      this.#running = running;
      try {
        return await running;
      } catch (error) {
        if (!hasCode(error, 'EAGAIN')) throw error;
      } finally {
        this.#running = undefined;
      }
    }
    return undefined;
  }
}

function borrow(fd: number): Channel {
  return channelOver(new BorrowedDriver(fd), fd);
}

/**
 * Copies from `socket` to `output`, and from `input` to `socket`.
 * Returns a function that delivers what the socket holds by then, and closes it.
 */
export function relayStdio(socket: number, output: number, input?: number): () => Promise<void> {
  const command = openDescriptorSocket(socket);
  const sink = borrow(output);
  const source = input === undefined ? undefined : borrow(input);
  let failure: unknown;
  const noteFailure = (error: unknown): void => {
    if (!isHangUp(error)) failure ??= error;
  };

  source
    ?.copyTo(command)
    .catch(noteFailure)
    .then(() => command.end())
    .catch(noteFailure);
  const delivered = command
    .copyTo(sink)
    .then(() => sink.flush())
    .catch((error) => {
      noteFailure(error);
      // The command's next write fails, as it would on the caller's own descriptor.
      shutDown(socket, 'read');
    });

  return async () => {
    // The end then follows what is queued, even if the command left a child that holds the socket.
    shutDown(socket, 'read');
    await delivered;
    await Promise.all([command, sink, source].map((channel) => channel && hangUp(channel)));
    if (failure) throw failure;
  };
}
