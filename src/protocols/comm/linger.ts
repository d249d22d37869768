import type { Socket } from 'node:net';
import { deferred } from '../../helpers/waiting.js';

/** The id of the probe: the script whose answer shows that the peer has read all before it. */
export const PROBE_ID = 'closing';

/**
 * Tcl stops reading at the first buffer of 4,096 bytes that is not full, before it can meet the end of input.
 * The margin is for the hello and for ACK triggers.
 */
const MAX_BYTES_UNPROBED = 2900;

interface Output {
  /** The socket, if we are a client that prefers version 3 and no layer changes our bytes. */
  readonly socket: Socket | undefined;
  /** Resolves when all output has been handed to the socket. */
  sendSpace(): Promise<void>;
  sendProbe(): void;
  end(): void;
}

/**
 * Delays a close until the peer has read our last posts and replies. tcllib throws away what it reads together
 * with the end of input. A probe always works, but a server's `eval` hook sees it, so a half-close is tried first.
 */
export class Linger {
  readonly #output: Output;
  readonly #greeted = deferred<boolean>();
  readonly #allRead = deferred<void>();
  #unconfirmed: 'nothing' | 'posts' | 'replies' = 'nothing';
  /** The number of our last unconfirmed message. An answer to a later call proves that the peer has read it. */
  #unconfirmedSerial = 0;
  #answeredSerial = 0;
  /** How many of the socket's bytes the peer is known to have read. */
  #knownRead = 0;
  #inputEnded = false;

  constructor(output: Output) {
    this.#output = output;
  }

  /** Call it before the post with this serial number is written. */
  posting(serial: number): void {
    if (this.#answeredSerial === serial - 1) this.#knownRead = this.#output.socket?.bytesWritten ?? 0;
    if (this.#unconfirmed === 'nothing') this.#unconfirmed = 'posts';
    this.#unconfirmedSerial = serial;
  }

  replying(latestSerial: number): void {
    this.#unconfirmed = 'replies';
    this.#unconfirmedSerial = latestSerial;
  }

  greeted(): void {
    this.#greeted.resolve(true);
  }

  answered(id: string): void {
    if (id === PROBE_ID) return void this.#allRead.resolve();
    // The server's `vers` line would have come before any answer.
    if (this.#answeredSerial === 0) this.#greeted.resolve(false);
    this.#answeredSerial = Number(id);
    if (this.#answeredSerial > this.#unconfirmedSerial) this.#unconfirmed = 'nothing';
  }

  inputEnded(): void {
    this.#inputEnded = true;
    this.#greeted.resolve(false);
    this.#allRead.resolve();
  }

  /** Resolves when the connection can be closed without loss. */
  async finish(): Promise<void> {
    if (this.#unconfirmed === 'nothing' || this.#inputEnded) return;
    if (await this.#halfCloseIsSafe()) this.#output.end();
    else this.#output.sendProbe();
    await this.#allRead.promise;
  }

  async #halfCloseIsSafe(): Promise<boolean> {
    const { socket } = this.#output;
    if (this.#unconfirmed !== 'posts' || !socket || !(await this.#greeted.promise)) return false;
    // Posts that Tcl buffered along with the hello need a short read after them too.
    await this.#output.sendSpace();
    return socket.bytesWritten - this.#knownRead <= MAX_BYTES_UNPROBED;
  }
}
