import type { TLSSocket } from 'node:tls';
import {
  ChannelError,
  type DrainReason,
  type FlushReason,
  type Layer,
  type Mode,
  markAsNodeError,
  type Output,
  type Transform,
} from '../../channel/index.js';
import { EMPTY } from '../../helpers/bytes.js';
import { nextTurn } from '../../helpers/turns.js';
import { ignore } from '../../helpers/waiting.js';
import { free } from '../../platform/free-buffer.js';
import {
  type ClientOptions,
  checkOptions,
  checkRuntime,
  checkTwoWay,
  closedEarly,
  type ServerOptions,
} from './handshake.js';
import { Session } from './session.js';

/** The options of `tls.connect`, or `isServer: true` with those of `tls.createServer`. */
export type TlsLayerOptions = (ClientOptions | ServerOptions) & {
  /** Takes an end of input without close_notify for a clean one. Anybody in between can then cut the data short. */
  ignoreUnexpectedEof?: boolean | undefined;
};

/** What `tls` makes, and its push resolves to. */
export interface TlsLayer extends Transform {
  /** There after the push, to be asked about certificates, ALPN and the cipher. Not for reading or writing. */
  readonly socket: TLSSocket;
}

/** The socket takes a turn of the event loop for each write, so up to this much is collected for the next. */
const MAX_PENDING = 512 * 1024;
/** How much of a large write is encrypted before there must be room again. */
const SLICE_SIZE = 256 * 1024;

class Tls implements TlsLayer {
  readonly name = 'tls';
  readonly seekable = false;
  readonly confidential = true;
  readonly #options: TlsLayerOptions;
  #session!: Session;
  #pushed = false;

  constructor(options: TlsLayerOptions) {
    this.#options = options;
  }

  get socket(): TLSSocket {
    const socket = this.#session?.socket;
    if (socket) return socket;
    throw new ChannelError('MODE', 'there is no socket before the handshake; await the push');
  }

  async initialize(mode: Mode, layer: Layer): Promise<void> {
    // A push that fails after it has sent closes the channel. Otherwise the writes behind it would go out in the clear.
    void layer.send(EMPTY);
    checkRuntime();
    checkTwoWay(mode);
    if (this.#pushed)
      throw new ChannelError('UNSUPPORTED', 'this transform is already pushed; make a new one');
    this.#pushed = true;
    // The channel reports a failed send by itself. Losing one that holds none of the user's data is no failure.
    this.#session = new Session((ciphertext, hasData) =>
      layer
        .send(ciphertext, { flush: true, optional: !hasData })
        .then(() => free(ciphertext))
        .catch(ignore),
    );
    try {
      await this.#runHandshake(layer);
      layer.commit?.();
    } catch (error) {
      this.finalize();
      throw error;
    }
  }

  read(data: Buffer, layer: Layer): Output {
    const session = this.#session;
    session.check();
    const rest = session.feed(data);
    const decrypted = session.takeDecrypted();
    if (session.state === 'ended') layer.endInput(rest);
    if (session.state === 'failed') return failAfter(decrypted, badData(session.error));
    return decrypted.length > 1 ? decrypted : (decrypted[0] ?? null);
  }

  drain(reason: DrainReason, layer: Layer): Output {
    if (reason === 'close' || this.#session.state !== 'open') return null;
    return reason === 'end' ? this.#checkUnexpectedEnd() : this.#shutDown(layer);
  }

  write(data: Buffer): Output {
    const session = this.#session;
    if (data.length >= SLICE_SIZE || session.pendingBytes + data.length >= MAX_PENDING)
      return this.#writeInSlices(data);
    session.writeCopy(data);
    return null;
  }

  async flush(reason: FlushReason): Promise<void> {
    if (reason === 'record') throw new ChannelError('UNSUPPORTED', 'TLS cannot start afresh for each record');
    if (reason === 'end') await this.#endOutput();
    else await this.#session.encrypted();
  }

  finalize(): void {
    this.#pushed = false;
    this.#session.destroy(new ChannelError('CLOSED', 'TLS has ended on this channel'));
  }

  async #runHandshake(layer: Layer): Promise<void> {
    const session = this.#session;
    const settled = new AbortController();
    const { signal } = settled;
    session.start(this.#options, layer.base, () => settled.abort());
    while (session.state === 'handshaking') {
      const data = await layer.receive({ signal }).catch((error) => {
        if (!signal.aborted) throw error;
        return EMPTY;
      });
      await session.finishWrites();
      if (data && session.state !== 'handshaking') layer.unread(data);
      else if (data) layer.unread(session.feed(data));
      else {
        // A refusal is reported a tick after the bytes that caused it, and is the better reason.
        await nextTurn();
        if (session.state === 'handshaking') throw closedEarly();
      }
    }
    markAsNodeError(session.error);
    session.check();
  }

  /** Sends close_notify, and yields what the peer still sends before its own. */
  async *#shutDown(layer: Layer): AsyncGenerator<Buffer> {
    const session = this.#session;
    await this.#endOutput();
    while (session.state === 'open') {
      const data = await layer.receive();
      if (!data) return this.#checkUnexpectedEnd();
      layer.unread(session.feed(data));
      yield* session.takeDecrypted();
    }
    if (session.state === 'failed') throw badData(session.error);
  }

  #checkUnexpectedEnd(): null {
    if (this.#options.ignoreUnexpectedEof && !this.#session.isInRecord) return null;
    const problem = "the input ends without the peer's close_notify, so it may be cut short";
    throw new ChannelError('TRUNCATED', problem);
  }

  async *#writeInSlices(data: Buffer): AsyncGenerator<Buffer> {
    const session = this.#session;
    for (let at = 0; at < data.length; at += SLICE_SIZE) {
      session.write(data.subarray(at, at + SLICE_SIZE));
      await session.encrypted();
      // The ciphertext has been sent. The channel asks for the next piece when there is room.
      yield EMPTY;
    }
  }

  async #endOutput(): Promise<void> {
    const session = this.#session;
    // After a failure that cost no output, there is nothing to end and nothing new to report.
    if (session.state === 'failed' && session.pendingBytes === 0) return;
    await session.encrypted();
    await session.sendCloseNotify();
  }
}

/** OpenSSL's own message is a line of codes and source files. */
function badData(cause: unknown): ChannelError {
  if (cause instanceof ChannelError) return cause;
  const { reason, message } = cause as { reason?: string; message?: string };
  return new ChannelError('BAD_DATA', reason ?? message ?? String(cause), { cause });
}

function* failAfter(good: readonly Buffer[], error: unknown): Generator<Buffer> {
  yield* good;
  throw error;
}

/**
 * TLS as a layer. The push resolves after the handshake, which starts with the unread input.
 * The pop exchanges close_notify with the peer, and the channel goes on in the clear.
 *
 * @example
 * await using channel = await connect({ host: 'example.org', port: 443 });
 * await channel.push(tls({ servername: 'example.org' }));
 */
export function tls(options: TlsLayerOptions = {}): TlsLayer {
  checkOptions('tls', options, 'ignoreUnexpectedEof');
  return new Tls(options);
}
