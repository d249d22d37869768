// handshaking ──the peer is accepted──▶ open ──its close_notify──▶ ended
// any         ──an error──────────────▶ failed
// These are the states of the input. The output ends by itself, with our own close_notify.
import { Duplex } from 'node:stream';
import type { TLSSocket } from 'node:tls';
import { ChannelError } from '../../channel/index.js';
import { nextTurn } from '../../helpers/turns.js';
import { Condition } from '../../helpers/waiting.js';
import { free } from '../../platform/free-buffer.js';
import { interceptInput } from '../../platform/tls-socket.js';
import { type ClientOptions, runHandshake, type ServerOptions } from './handshake.js';

/** A type, a version, and two bytes of length. */
const HEADER_SIZE = 5;

/** Follows where TLS records end in a stream of chunks, without holding any of it. */
class RecordEnds {
  #headerSeen = 0;
  #bodyLeft = 0;

  get isInRecord(): boolean {
    return this.#headerSeen > 0;
  }

  /** Takes the bytes of `data` from `start` up to the end of the current record, and tells where it stopped. */
  advance(data: Buffer, start: number): number {
    let at = start;
    for (; this.#headerSeen < HEADER_SIZE && at < data.length; at++) {
      if (++this.#headerSeen > HEADER_SIZE - 2) this.#bodyLeft = (this.#bodyLeft << 8) | (data[at] as number);
    }
    if (this.#headerSeen < HEADER_SIZE) return at;
    const taken = Math.min(this.#bodyLeft, data.length - at);
    this.#bodyLeft -= taken;
    if (this.#bodyLeft === 0) this.#headerSeen = 0;
    return at + taken;
  }
}

/** Node's TLS with no socket under it: ciphertext goes in by `feed`, and comes out through `send`. */
export class Session {
  state: 'handshaking' | 'open' | 'ended' | 'failed' = 'handshaking';
  error: unknown;
  /** There once the handshake is done. */
  socket: TLSSocket | undefined;
  readonly #transport: Duplex;
  readonly #recordEnds = new RecordEnds();
  readonly #changed = new Condition();
  readonly #decrypted: Buffer[] = [];
  #hasSent = false;
  #closeNotifySent = false;

  constructor(send: (ciphertext: Buffer, hasData: boolean) => void) {
    this.#transport = new Duplex({
      read(): void {},
      // Never full: the layer takes no more from its writer until there is room below.
      write: (chunk: Buffer, _encoding, done): void => {
        this.#hasSent = true;
        send(chunk, this.pendingBytes > 0);
        done();
      },
      final: (done): void => {
        this.#onCloseNotifySent();
        done();
      },
    });
  }

  /** Starts the handshake, and calls `onSettled` in the very step that completes or fails it. */
  start(options: ClientOptions | ServerOptions, base: unknown, onSettled: () => void): void {
    runHandshake(this.#transport, options, base, {
      accepted: (socket) => {
        this.#open(socket);
        onSettled();
      },
      failed: (error) => {
        this.#fail(error);
        onSettled();
      },
    });
  }

  /** Bytes that were written and are not yet ciphertext. */
  get pendingBytes(): number {
    return this.socket?.writableLength ?? 0;
  }

  /** Whether only part of the last record has been fed. */
  get isInRecord(): boolean {
    return this.#recordEnds.isInRecord;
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
      // Node 26 emits the error later, by when the end of input could have passed for the cause.
      if (this.socket?.errored) this.#fail(this.socket.errored);
    }
    return data.subarray(at);
  }

  takeDecrypted(): Buffer[] {
    return this.#decrypted.splice(0);
  }

  /**
   * Node counts a write as finished only a turn of the event loop later. If input fails the handshake before then,
   * the alert that tells the peer why is never sent.
   */
  async finishWrites(): Promise<void> {
    while (this.#hasSent) {
      this.#hasSent = false;
      await nextTurn().then(nextTurn);
    }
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
    while (this.pendingBytes > 0 && this.state !== 'failed') await this.#changed.wait();
    this.check();
  }

  /** Sends close_notify, unless that has been done. Call it once all is encrypted. */
  async sendCloseNotify(): Promise<void> {
    // Deno's socket finishes without ending its transport.
    if (!this.socket?.writableEnded) this.socket?.end(this.#onCloseNotifySent);
    while (!this.#closeNotifySent && this.state !== 'failed') await this.#changed.wait();
  }

  check(): void {
    if (this.state === 'failed') throw this.error;
  }

  destroy(reason: unknown): void {
    this.#fail(reason);
    this.socket?.destroy();
    this.#transport.destroy();
  }

  #open(socket: TLSSocket): void {
    if (this.state !== 'handshaking') return;
    this.state = 'open';
    this.socket = socket;
    const onInput = (chunk: Buffer | null): void => {
      if (chunk) this.#decrypted.push(chunk);
      else if (this.state === 'open') this.state = 'ended';
    };
    interceptInput(socket, onInput, () =>
      this.#fail(new ChannelError('UNSUPPORTED', "this runtime's TLS sockets cannot tell where TLS ends")),
    );
  }

  readonly #onCloseNotifySent = (error?: unknown): void => {
    if (error) return;
    this.#closeNotifySent = true;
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
