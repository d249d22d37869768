// handshaking ──the peer is accepted──▶ open ──its close_notify──▶ ended
// any         ──an error──────────────▶ failed
// These are the states of the input. The output ends by itself, with our own close_notify.
import { Duplex } from 'node:stream';
import type { TLSSocket } from 'node:tls';
import { Condition } from '../../helpers/waiting.js';
import { free } from '../../platform/free-buffer.js';
import { type ClientOptions, type ServerOptions, shakeHands } from './handshake.js';
import { RecordEnds } from './records.js';

/** Node's TLS as a machine: ciphertext goes in by `feed`, and comes out through `send`. */
export class Session {
  state: 'handshaking' | 'open' | 'ended' | 'failed' = 'handshaking';
  error: unknown;
  /** There once the handshake is done. */
  socket: TLSSocket | undefined;
  readonly #transport: Duplex;
  readonly #recordEnds = new RecordEnds();
  readonly #changed = new Condition();
  #decrypted: Buffer[] = [];
  #notified = false;

  constructor(send: (ciphertext: Buffer, hasData: boolean) => void) {
    this.#transport = new Duplex({
      read(): void {},
      // Never full: the layer takes no more from its writer until there is room below.
      write: (chunk: Buffer, _encoding, done): void => {
        send(chunk, this.backlog > 0);
        done();
      },
      final: (done): void => {
        this.#onNotified();
        done();
      },
    });
  }

  /** Starts the handshake, and calls `onSettled` in the very step that completes or fails it. */
  start(options: ClientOptions | ServerOptions, base: unknown, onSettled: () => void): void {
    shakeHands(this.#transport, options, base, {
      accepted: (socket) => {
        this.#adopt(socket);
        onSettled();
      },
      failed: (error) => {
        this.#fail(error);
        onSettled();
      },
    });
  }

  /** Bytes that were written and are not yet ciphertext. */
  get backlog(): number {
    return this.socket?.writableLength ?? 0;
  }

  /**
   * Takes records for as long as the state stays the same, and returns the rest. The socket is given one at a time,
   * because it would swallow whatever came together with a close_notify.
   */
  feed(data: Buffer): Buffer {
    const { state } = this;
    let at = 0;
    while (at < data.length && this.state === state) {
      const record = data.subarray(at, this.#recordEnds.advance(data, at));
      at += record.length;
      // Unlike `push`, this always reaches the socket within the call.
      this.#transport.emit('data', record);
    }
    return data.subarray(at);
  }

  takeDecrypted(): Buffer[] {
    const decrypted = this.#decrypted;
    this.#decrypted = [];
    return decrypted;
  }

  /** `data` must stay as it is until `encrypted` resolves. */
  write(data: Buffer): void {
    this.check();
    this.socket?.write(data, this.#onWritten);
  }

  writeCopy(data: Buffer): void {
    this.check();
    const copy = Buffer.from(data);
    this.socket?.write(copy, (error) => {
      if (!error) free(copy);
      this.#onWritten(error);
    });
  }

  /** Resolves when all that was written has been sent. */
  async encrypted(): Promise<void> {
    while (this.backlog > 0 && this.state !== 'failed') await this.#changed.wait();
    this.check();
  }

  /** Sends close_notify, unless that has been done. Call it once all is encrypted. */
  async notifyClose(): Promise<void> {
    // Deno's socket finishes without ending its transport.
    if (!this.socket?.writableEnded) this.socket?.end(this.#onNotified);
    while (!this.#notified && this.state !== 'failed') await this.#changed.wait();
  }

  check(): void {
    if (this.state === 'failed') throw this.error;
  }

  destroy(reason: unknown): void {
    this.#fail(reason);
    this.socket?.destroy();
    this.#transport.destroy();
  }

  #adopt(socket: TLSSocket): void {
    if (this.state !== 'handshaking') return;
    this.state = 'open';
    this.socket = socket;
    // The socket's own buffer would tell of the end a tick late, and then end the output too.
    socket.push = (chunk: Buffer | null): boolean => {
      if (chunk) this.#decrypted.push(chunk);
      else if (this.state === 'open') this.state = 'ended';
      return true;
    };
  }

  readonly #onNotified = (error?: unknown): void => {
    if (error) return;
    this.#notified = true;
    this.#changed.notify();
  };

  readonly #onWritten = (error?: Error | null): void => {
    if (error) this.#fail(error);
    this.#changed.notify();
  };

  #fail(error: unknown): void {
    if (this.state === 'failed') return;
    this.state = 'failed';
    this.error = error;
    this.#changed.notify();
  }
}
