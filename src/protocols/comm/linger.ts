import type { Socket } from 'node:net';
import { deferred } from '../../helpers/waiting.js';

/** The id of the script that asks the peer whether it has caught up. */
export const PROBE_ID = 'closing';

/**
 * Tcl stops reading at the first buffer of 4,096 bytes that is not full, before it can meet the end of input.
 * The margin is for the hello and for nudges.
 */
const MAX_BYTES_UNPROBED = 2900;

export interface Ways {
  /** The socket, if we are a client that prefers version 3 and our bytes reach it as they are. */
  readonly socket: Socket | undefined;
  /** Sends a space, and resolves when all has been handed to the socket. */
  nudge(): Promise<void>;
  probe(): void;
  end(): void;
}

/**
 * tcllib throws away what it reads together with the end of input, and a reply that the end follows closely.
 * This knows what is at risk, and sees it through before a close. A probe does that in every case, but it is a
 * script, which a server's `eval` hook may object to. So it is the last resort.
 */
export class CatchUp {
  readonly #ways: Ways;
  readonly #greeted = deferred<boolean>();
  readonly #caughtUp = deferred<void>();
  #atRisk: 'nothing' | 'posts' | 'replies' = 'nothing';
  /** The answer to a call after this one shows that the peer has dealt with all that is at risk. */
  #riskSerial = 0;
  #answeredSerial = 0;
  /** How many of the socket's bytes the peer is known to have read. */
  #knownRead = 0;
  #inputEnded = false;

  constructor(ways: Ways) {
    this.#ways = ways;
  }

  /** Call it before the post with this serial number is written. */
  posting(serial: number): void {
    if (this.#answeredSerial === serial - 1) this.#knownRead = this.#ways.socket?.bytesWritten ?? 0;
    if (this.#atRisk === 'nothing') this.#atRisk = 'posts';
    this.#riskSerial = serial;
  }

  replying(latestSerial: number): void {
    this.#atRisk = 'replies';
    this.#riskSerial = latestSerial;
  }

  greeted(): void {
    this.#greeted.resolve(true);
  }

  answered(id: string): void {
    if (id === PROBE_ID) return void this.#caughtUp.resolve();
    // A greeting would have come first.
    if (this.#answeredSerial === 0) this.#greeted.resolve(false);
    this.#answeredSerial = Number(id);
    if (this.#answeredSerial > this.#riskSerial) this.#atRisk = 'nothing';
  }

  inputEnded(): void {
    this.#inputEnded = true;
    this.#greeted.resolve(false);
    this.#caughtUp.resolve();
  }

  /** Resolves when the connection can be closed without loss. */
  async finish(): Promise<void> {
    if (this.#atRisk === 'nothing' || this.#inputEnded) return;
    if (await this.#mayJustEnd()) this.#ways.end();
    else this.#ways.probe();
    await this.#caughtUp.promise;
  }

  async #mayJustEnd(): Promise<boolean> {
    const { socket } = this.#ways;
    if (this.#atRisk !== 'posts' || !socket || !(await this.#greeted.promise)) return false;
    // Posts that Tcl buffered along with the hello need a short read after them too.
    await this.#ways.nudge();
    return socket.bytesWritten - this.#knownRead <= MAX_BYTES_UNPROBED;
  }
}
