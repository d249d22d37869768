import { fs } from '../../../helpers/lazy.js';
import { closeAll, isTerminal, isTwoWay } from '../system/descriptors.js';
import { peek, send, socketPair } from '../system/sockets.js';

/** The three descriptors that a command gets. */
export type Stdio = readonly [stdin: number, stdout: number, stderr: number];

/** One descriptor that can stand for both. `> /dev/tty` and the like open a terminal one way only. */
function sharedTerminal(stdin: number, stdout: number): number | undefined {
  const { fstatSync } = fs();
  const shared = isTerminal(stdin) && isTerminal(stdout) && fstatSync(stdin).rdev === fstatSync(stdout).rdev;
  return shared ? [stdin, stdout].find(isTwoWay) : undefined;
}

/**
 * Zeus's protocol passes two descriptors: one for stdin and stdout, and one for stderr. This fits three into those.
 *
 * When stdin and stdout are one terminal, that and stderr go as they are. Otherwise two socket pairs
 * go, and the caller's own three wait in the unused direction of the stderr pair. Our command takes
 * them from there and shuts the pairs down. Zeus's never looks, and its bytes are relayed.
 */
export class StdioOffer {
  /** For the wire: stdin and stdout in one, then stderr. */
  readonly descriptors: readonly number[];
  readonly #stdio: Stdio;
  readonly #near: number[] = [];
  readonly #far: number[] = [];

  constructor(stdio: Stdio) {
    const [stdin, stdout, stderr] = stdio;
    this.#stdio = stdio;
    const terminal = sharedTerminal(stdin, stdout);
    if (terminal !== undefined) {
      this.descriptors = [terminal, stderr];
      return;
    }
    try {
      this.#addPair();
      send(this.#addPair(), Buffer.of(0), stdio);
    } catch (error) {
      this.close();
      throw error;
    }
    this.descriptors = [...this.#far];
  }

  /** Call this once the descriptors are sent, so that the command's ends are the only ones. */
  sent(): void {
    closeAll(this.#far);
  }

  /**
   * Relays whatever the command did not take. Resolves to a function that waits for its last output.
   * With `failed`, the master is explaining on stdout why there is no command; that goes to stderr.
   */
  async connect(failed: boolean): Promise<() => Promise<void>> {
    if (this.#near.every((fd) => peek(fd) === 'end')) return async () => {};
    const { relayStdio } = await import('./relay.js');
    const [stdin, stdout, stderr] = this.#stdio;
    const [twoWay, errors] = this.#near.splice(0) as [number, number];
    const finishers = [
      failed ? relayStdio(twoWay, stderr) : relayStdio(twoWay, stdout, stdin),
      relayStdio(errors, stderr),
    ];
    return async () => void (await Promise.all(finishers.map((finish) => finish())));
  }

  close(): void {
    closeAll(this.#near);
    closeAll(this.#far);
  }

  #addPair(): number {
    const [near, far] = socketPair();
    this.#near.push(near);
    this.#far.push(far);
    return near;
  }
}
