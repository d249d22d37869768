import { Socket } from 'node:net';
import {
  type Channel,
  ChannelError,
  type Framing,
  type Messages,
  type WaitOptions,
} from '../../channel/index.js';
import { signalOf } from '../../helpers/call-options.js';
import { isPeerGone, messageOf } from '../../helpers/errors.js';
import { queueMicrotask } from '../../helpers/turns.js';
import { deferred, ignore, within } from '../../helpers/waiting.js';
import { formatWord, type TclArgument } from '../tcl/format.js';
import { quoteElement } from '../tcl/quote.js';
import type { TclValue } from '../tcl/value.js';
import { ACK_TRIGGER, withAckTriggers } from './ack-trigger.js';
import { Calls } from './calls.js';
import { commFraming } from './framing.js';
import { checkChosenVersion } from './handshake.js';
import { Linger, PROBE_ID } from './linger.js';
import { noHandler } from './own-servers.js';
import { formatResult } from './reply.js';
import { IncomingRequests } from './requests.js';
import type { CommHandler, CommPeer, Settings } from './types.js';
import { isVersionCheck, VersionCheck } from './version-check.js';

/** Whether this only means that the peer left. Undefined is a clean end of input. */
export function isPeerLoss(cause: unknown): boolean {
  return cause === undefined || isPeerGone(cause, 'CLOSED', 'TRUNCATED');
}

function closedBy(cause: unknown): ChannelError {
  const problem = isPeerLoss(cause)
    ? 'the comm peer is gone'
    : `the comm connection failed: ${messageOf(cause)}`;
  return new ChannelError('CLOSED', problem, cause === undefined ? {} : { cause });
}

function socketOf({ base }: Channel): Socket | undefined {
  return base instanceof Socket ? base : undefined;
}

const refuseScripts: CommHandler = () => {
  throw noHandler();
};

/** A comm connection after its hello, which is the same at both ends. */
export class Connection implements CommPeer {
  readonly id: string;
  readonly #channel: Channel;
  readonly #settings: Settings;
  readonly #calls = new Calls();
  readonly #requests: IncomingRequests;
  readonly #finished = deferred<void>();
  readonly #linger: Linger;
  readonly #versionCheck: VersionCheck;
  #messages!: Messages<string[]>;
  #serial = 0;
  /** Why no more calls can be made. */
  #closedBy: ChannelError | undefined;
  #closing: Promise<void> | undefined;

  constructor(
    channel: Channel,
    id: string,
    handler: CommHandler | undefined,
    settings: Settings,
    expectsGreeting = false,
  ) {
    this.id = id;
    this.#channel = channel;
    this.#settings = settings;
    this.#versionCheck = new VersionCheck(settings.tclVersion, settings.probe, (message) =>
      this.#messages.send(message),
    );
    const socket = socketOf(channel);
    const bare = socket && !('encrypted' in socket) && channel.layers.length === 0;
    this.#linger = new Linger({
      socket: expectsGreeting && bare ? socket : undefined,
      sendSpace: () => this.#write(ACK_TRIGGER),
      sendProbe: () => void this.#write(['send', PROBE_ID, quoteElement(settings.probe, true)]),
      end: () => void channel.end().catch(ignore),
    });
    this.#requests = new IncomingRequests(
      {
        handle: (script) => (handler ?? refuseScripts)(script, this),
        write: (message) => {
          this.#linger.replying(this.#serial);
          return this.#write(message);
        },
        pendingCalls: () => this.#calls.size,
      },
      settings,
    );
  }

  get closed(): boolean {
    return this.#closedBy !== undefined;
  }

  get finished(): Promise<void> {
    return this.#finished.promise;
  }

  /** `onPeer` sees the connection before any handler does. */
  async start(onPeer?: (peer: CommPeer) => void): Promise<this> {
    this.#messages = await this.#channel.push(this.#makeFraming());
    onPeer?.(this);
    void this.#read();
    return this;
  }

  eval(script: string, options?: WaitOptions): Promise<TclValue> {
    return this.#ask('send', script, signalOf('eval', options));
  }

  command(script: string, options?: WaitOptions): Promise<TclValue> {
    return this.#ask('command', script, signalOf('command', options));
  }

  call(command: string, ...args: TclArgument[]): Promise<TclValue> {
    try {
      return this.eval([command, ...args].map(formatWord).join(' '));
    } catch (error) {
      return Promise.reject(error);
    }
  }

  async post(script: string): Promise<void> {
    const message = this.#request('async', script);
    this.#linger.posting(this.#serial);
    try {
      await this.#versionCheck.send(message);
    } catch (error) {
      this.#onWriteError(error);
      throw closedBy(error);
    }
  }

  close(): Promise<void> {
    return this.#shutDown(new ChannelError('CLOSED', 'the comm connection is closed'));
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  #makeFraming(): Framing<string[]> {
    const framing = { ...commFraming({ maxSize: this.#settings.maxSize }), write: this.#versionCheck.format };
    if (!socketOf(this.#channel)) return framing;
    return withAckTriggers(
      framing,
      () => this.#calls.size > 0,
      () => void this.#write(ACK_TRIGGER),
    );
  }

  #request(instruction: string, script: string): [string, string, string] {
    if (this.#closedBy) throw this.#closedBy;
    if (typeof script !== 'string') throw new TypeError(`a script must be a string, not ${typeof script}`);
    // One fragment, because the peer joins several as `concat` does.
    return [instruction, String(++this.#serial), quoteElement(script, true)];
  }

  #ask(instruction: string, script: string, signal: AbortSignal | undefined): Promise<TclValue> {
    try {
      signal?.throwIfAborted();
      const message = this.#request(instruction, script);
      const answer = this.#calls.expect(message[1], signal);
      void this.#write(message);
      if (this.#requests.hasWaiting) queueMicrotask(() => this.#requests.resume());
      return answer;
    } catch (error) {
      return Promise.reject(error);
    }
  }

  #write(message: string[]): Promise<void> {
    return this.#versionCheck.send(message).catch(this.#onWriteError);
  }

  /** A lost peer is left for the reader to find, since answers that it sent before may still be unread. */
  readonly #onWriteError = (error: unknown): void => {
    this.#requests.stopAnswering();
    if (!isPeerLoss(error)) this.#fail(error);
  };

  async #read(): Promise<void> {
    let cause: unknown;
    try {
      await this.#messages.forEach(this.#receive.bind(this));
    } catch (error) {
      cause = error;
    }
    this.#linger.inputEnded();
    this.#versionCheck.finish();
    this.#fail(cause);
  }

  /** Unknown instructions and further words are ignored, as tcllib ignores them. */
  #receive([instruction, id = '', payload = '']: string[]): Promise<void> | void {
    switch (instruction) {
      case 'reply':
      case 'callback':
        if (isVersionCheck(id)) return this.#versionCheck.finish(id);
        this.#linger.answered(id);
        return this.#calls.answer(id, payload);
      case 'send':
        // This answer must not wait for our own check, or two ends that check at once would wait for ever.
        if (isVersionCheck(id))
          return this.#messages.send(['reply', id, formatResult('')]).catch(this.#onWriteError);
        if (id !== PROBE_ID || payload !== '{}') return this.#serve('reply', id, payload);
        return this.#write(['reply', id, formatResult('')]);
      case 'command':
        return this.#serve('callback', id, payload);
      case 'async':
        return this.#serve(undefined, id, payload);
      case 'vers':
        checkChosenVersion(id);
        return this.#linger.greeted();
    }
  }

  #serve(answer: 'reply' | 'callback' | undefined, id: string, payload: string): Promise<void> | undefined {
    return this.closed ? undefined : this.#requests.add({ answer, id, payload });
  }

  /** The input ended, or reading or writing failed with `cause`. */
  #fail(cause: unknown): void {
    if (this.closed) return;
    const lost = isPeerLoss(cause);
    if (!lost && cause instanceof ChannelError) this.#calls.rejectAll(cause);
    this.#shutDown(closedBy(cause)).catch(ignore);
    // Nobody asked for this close, so a later `close()` should not reject with its failure.
    this.#closing = this.finished;
    if (!lost) this.#settings.onError(cause);
  }

  #shutDown(reason: ChannelError): Promise<void> {
    this.#closedBy ??= reason;
    this.#calls.rejectAll(reason);
    this.#closing ??= this.#release().finally(this.#finished.resolve);
    return this.#closing;
  }

  async #release(): Promise<void> {
    await within(this.#settings.lingerMs, this.#drain());
    try {
      await this.#channel[Symbol.asyncDispose]();
    } catch (error) {
      if (!isPeerLoss(error)) throw error;
    }
  }

  async #drain(): Promise<void> {
    await this.#requests.idle();
    await this.#versionCheck.done;
    if (this.#settings.lingerMs > 0) await this.#linger.finish();
  }
}
