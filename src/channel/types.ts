/// <reference types="node" preserve="true" />
/// <reference lib="esnext.disposable" preserve="true" />

/** A method may answer at once, which is faster, or with a promise. */
export type MaybePromise<T> = T | Promise<T>;
/** Strings are written as UTF-8. */
export type Bytes = Uint8Array | string;
/** What the offset of a seek counts from. */
export type Origin = 'start' | 'current' | 'end';
/** Lets a call that waits be given up. It then rejects with the signal's reason. */
export interface WaitOptions {
  signal?: AbortSignal | undefined;
}
/** The directions that a channel has. */
export interface Mode {
  readonly readable: boolean;
  readonly writable: boolean;
}

// Transforms

/** Null is "nothing yet". An iterable is pulled chunk by chunk, so a large output never sits in memory whole. */
export type Output = Bytes | Iterable<Uint8Array> | AsyncIterable<Uint8Array> | null;
/** Why a layer must give up the output that it holds. That of a `'seek'` is discarded. */
export type FlushReason = 'flush' | 'seek' | 'record' | 'end';
/** Why a layer must give up the input that it holds. */
export type DrainReason = 'end' | 'pop' | 'close';

/** The methods that transforms and framings share: at the push, after a seek, and at the pop. */
export interface LifeCycle {
  readonly name?: string;
  /** May return the names of the supported methods, as in TIP 230. By default they are the ones the object has. */
  initialize?(mode: Mode, layer: Layer): MaybePromise<readonly string[] | void>;
  /** Forgets what was read, after a seek or at the end of a record. */
  clear?(layer: Layer): MaybePromise<void>;
  /** The last call that the layer gets. */
  finalize?(layer: Layer): MaybePromise<void>;
}

/** A layer from bytes to bytes. A missing `read` or `write` takes that direction away from the channel. */
export interface Transform extends LifeCycle {
  readonly kind?: 'transform';
  /** Turns input from below into input for the reader. */
  read?(data: Buffer, layer: Layer): MaybePromise<Output>;
  /** Turns output from the writer into output for what is below. */
  write?(data: Buffer, layer: Layer): MaybePromise<Output>;
  /** Returns the input that the layer still holds. */
  drain?(reason: DrainReason, layer: Layer): MaybePromise<Output | void>;
  /** Returns the output that the layer still holds. */
  flush?(reason: FlushReason, layer: Layer): MaybePromise<Output | void>;
  /** TIP 230's `limit?`. */
  limit?(layer: Layer): MaybePromise<number>;
  /** Only with `limit`: no read is waiting for input any more, so stop whatever `limit` has started. */
  rest?(layer: Layer): void;

  /** `read` and `write` return exactly one byte for each byte they are given, in the same call. */
  readonly oneToOne?: boolean;
  /** False refuses every seek through this layer. */
  readonly seekable?: boolean;
  /** Answers seek and tell in place of everything below. */
  seek?(offset: number, origin: Origin, layer: Layer): MaybePromise<number>;
  /** True once the thread or interpreter that runs the methods is gone. */
  readonly dead?: boolean;
  /** If its pop fails or is aborted, later writes reject, so that nothing goes out without the layer by mistake. */
  readonly confidential?: boolean;
  /** It knows where its input ends, as `chunked` does. When gzip above it has ended and is popped, its own pop reads up to that end. */
  readonly endsItself?: boolean;
}

/** The options of {@link Layer.send}. */
export interface SendOptions {
  /** Flushes the layers below afterwards, so that none of them holds the bytes back. */
  flush?: boolean | undefined;
  /** For a goodbye: if the peer has left already and nothing else is lost, `end` and `close` do not fail. */
  optional?: boolean | undefined;
}

/** One pushed transform: TIP 230's handle. */
export interface Layer {
  readonly name: string;
  /** The channel's `base`, if it is in the layer's own thread. */
  readonly base?: unknown;
  /** Bytes that this layer has produced and nobody has read yet. */
  readonly buffered: number;
  /** Bytes of this layer's output that the reader, or the layer above, has used since the push. */
  readonly used: number;
  /** Whether a write, even an empty one, has reached this layer since the push or the last record. */
  readonly written: boolean;
  /** For `clear`: whether input goes on from a start, that of a record or position 0. */
  readonly atStart?: boolean;
  /** Whether the layer's pop or the channel's close has begun, so that an iterable can stop early. */
  readonly leaving?: boolean;
  /** Says that the input is in this layer's format. From then on a failure is damage, which the pop reports too. */
  commit?(): void;
  /** Ends this layer's input. `unused` goes back below, to be read after the pop. */
  endInput(unused?: Uint8Array): void;
  /** Puts bytes back below, to be passed to this layer's `read` next. */
  unread(data: Uint8Array): void;
  /** Writes to what is below, at any time from `initialize` to the end of the pop. Resolves when there is room. */
  send(data: Bytes, options?: SendOptions): Promise<void>;
  /** Adds to this layer's output outside a call of `read`, and wakes a waiting reader. */
  deliver(data: Bytes): void;
  /** The next input from below, or null at its end. Only during the push or the pop. `unread` gives back the surplus. */
  receive(options?: WaitOptions): Promise<Buffer | null>;
  /** Rejects the read that is waiting for a peer, if there is one. Nothing is consumed, and reading can go on. */
  interrupt(error: unknown): void;
}

/** A transform whose upper side carries messages. */
export interface Framing<out In extends {}, in Out = In> extends LifeCycle {
  readonly kind: 'framing';
  readonly maxSize?: number;
  /** Each message is one record of the base: the channel ends the record after writing it. */
  readonly endsRecord?: boolean;
  /** Takes one whole message. If it returns undefined or throws, nothing counts as taken. */
  read(input: FrameInput): In | undefined;
  /** Makes a message of what is left at the end of input. */
  drain?(input: FrameInput): In | undefined;
  write(message: Out): Bytes;
  /** For `messages.skip()`: a parser that passes over one message without decoding it, however long it is. */
  skip?(input: ParserInput): Step<unknown>;
}

/** The channel's unread bytes. Indexes count from the first byte not yet taken. */
export interface FrameInput {
  readonly length: number;
  /** The position of the first of them in the input. */
  readonly offset: number;
  /** How many of them an earlier call for this same message has seen: where a scan resumes. */
  readonly seen: number;
  /** Whether `count` bytes are there. Throws `TOO_LARGE` if that is over the framing's `maxSize`. */
  has(count: number): boolean;
  at(index: number): number | undefined;
  indexOf(sought: number | Uint8Array, from?: number | undefined): number;
  /** Up to `count` bytes, left untaken. Do not change them. */
  peek(count: number): Buffer;
  take(count: number): Buffer;
  /** Takes a number, or returns undefined if not all of it has come. */
  takeNumber<F extends NumberFormat>(format: F): NumberOf<F> | undefined;
  /** Takes the bytes before a delimiter and the delimiter too, or returns undefined if that has not come. */
  takeUntil(delimiter: Uint8Array, maxSize?: number): Buffer | undefined;
  /** Takes `count` bytes as UTF-8. Anything else throws `BAD_DATA` that says where. */
  takeText(count: number): string;
  /**
   * Takes a line as `readLine` does, or returns undefined if its LF has not come.
   * A text over `maxSize` bytes throws `TOO_LARGE`. In `drain`, the end of input ends the line too.
   */
  takeLine(maxSize?: number, invalid?: 'fail' | 'replace'): string | undefined;
  skip(count: number): void;
  /** Consumes what has been taken so far even if no message follows, for padding between messages. */
  discard(): void;
}

// Parsers

/** Unsigned, signed or floating point; the bits; big- or little-endian. 'varint' is unsigned LEB128, as in protobuf. */
export type NumberFormat =
  'u8' | 'i8' | `${'u' | 'i'}${16 | 24 | 32 | 64}${'be' | 'le'}` | `f${32 | 64}${'be' | 'le'}` | 'varint';
/** Integers of 64 bits are bigints. */
export type NumberOf<F extends NumberFormat> = F extends `${'u' | 'i'}64${string}` ? bigint : number;

/** Used with `yield*`. It pauses until its bytes are there. */
export type Step<T> = Generator<unknown, T, unknown>;
/** A generator that reads one message. It may be started again for the same one, so it should change nothing else. */
export type Parser<T> = (input: ParserInput) => Step<T>;

/** The steps of a parser. A count that is negative or not a whole number is `BAD_DATA`. */
export interface ParserInput {
  /** The position of the next byte in the input. */
  readonly offset: number;
  bytes(count: number): Step<Buffer>;
  /** `count` bytes of checked UTF-8. */
  text(count: number): Step<string>;
  /** UTF-8 text up to LF or CRLF, without it. That must come within `most` bytes. */
  line(most?: number): Step<string>;
  /** The bytes before the delimiter, which is taken too. */
  until(delimiter: Bytes): Step<Buffer>;
  number<F extends NumberFormat>(format: F): Step<NumberOf<F>>;
  /** The next `count` bytes, left for the next step. */
  peek(count: number): Step<Buffer>;
  skip(count: number): Step<void>;
  /** Passes over everything up to and including the delimiter. */
  skipUntil(delimiter: Bytes): Step<void>;
}

/** What `framing` makes a framing of: a parser, and a function for the other direction. */
export interface FramingDefinition<In extends {}, Out = In> {
  name?: string | undefined;
  /** The most bytes in one message, with its header; 64 MiB by default. */
  maxSize?: number | undefined;
  /** Reads one message, which cannot be null. */
  read: Parser<In>;
  write?: ((message: Out) => Bytes) | undefined;
  /** For `messages.skip()`: passes over one message without decoding it, however long it is. */
  skip?: Parser<unknown> | undefined;
}

/** What the push of a framing resolves to: the channel's messages, until that framing is popped. */
export interface Messages<out In, in Out = In> extends AsyncIterable<In> {
  /** The next message, or null at a clean end of input. */
  receive(options?: WaitOptions): Promise<In | null>;
  /** Drops the next message without decoding it, also one that has just failed, so that `receive` can go on. */
  skip(options?: WaitOptions): Promise<void>;
  /** Calls `handler` for each message up to the end of input, awaiting it only when it returns a promise. */
  forEach(handler: (message: In) => unknown, options?: WaitOptions): Promise<void>;
  /** Resolves when there is room for more. */
  write(message: Out): Promise<void>;
  /** `write`, then the channel's `flush`. */
  send(message: Out, options?: WaitOptions): Promise<void>;
}

// Channels

/** The options of {@link Channel.peek}. */
export interface PeekOptions extends WaitOptions {
  /** How many bytes to look past. */
  from?: number | undefined;
  /** Gives up to this many bytes, if more than `count` are there already. */
  max?: number | undefined;
}

/** The options of {@link Channel.section}. */
export interface SectionOptions extends WaitOptions {
  /** The one direction that the section has; 'read' by default. */
  direction?: 'read' | 'write' | undefined;
}

/** A socket, file or pipe under a stack of layers. Calls take effect in the order in which they are made. */
export interface Channel<out Base = unknown> extends Mode, AsyncIterable<Buffer>, AsyncDisposable {
  /** What is at the bottom, for its options and handle. Not for reading or writing. */
  readonly base: Base;
  /** Names of the pushed layers, bottom first. */
  readonly layers: readonly string[];
  /** Puts a framing on top, and resolves to its messages. */
  push<In extends {}, Out>(framing: Framing<In, Out>, options?: WaitOptions): Promise<Messages<In, Out>>;
  /** Puts a transform on top, and resolves to it once it is initialized. Unread input goes through it. */
  push<T extends Transform>(transform: T, options?: WaitOptions): Promise<T>;
  /**
   * Removes the top layer, or closes a channel that has none. What the layer has not used is read next.
   * With `exact`, it rejects unless that is sure to be the raw input, whatever the chunks were.
   */
  pop(options?: WaitOptions & { exact?: boolean | undefined }): Promise<void>;
  /**
   * A channel over the next part of this one: so many bytes, or as far as a layer that ends its own input.
   * Closing it passes over what is left. Its `base` is this channel.
   *
   * @example
   * await using entry = await archive.section(size);
   * await entry.push(gzip());
   * console.log(await entry.readLine());
   */
  section(bound: number | Transform, options?: SectionOptions): Promise<Channel<Channel>>;

  /** Whatever is there, at least one byte; null at the end of input. */
  read(options?: WaitOptions & { max?: number | undefined }): Promise<Buffer | null>;
  /** Exactly `count` bytes. Input that ends earlier is `TRUNCATED`, and stays unread. */
  readExactly(count: number, options?: WaitOptions): Promise<Buffer>;
  /** UTF-8 text up to LF or CRLF, without it; a last line needs no terminator. */
  readLine(options?: WaitOptions & { maxSize?: number | undefined }): Promise<string | null>;
  /** Everything up to the end of input; at most 1 GiB by default. */
  readAll(options?: WaitOptions & { maxSize?: number | undefined }): Promise<Buffer>;
  /** The bytes before the delimiter, which is consumed. Null at a clean end of input. */
  readUntil(delimiter: Bytes, options?: WaitOptions & FramingOptions): Promise<Buffer | null>;
  /** One number, such as a `'u32be'`. Input that ends before it does is `TRUNCATED`. */
  readNumber<F extends NumberFormat>(format: F, options?: WaitOptions): Promise<NumberOf<F>>;
  /** One message, with no push or pop. Null at a clean end of input. */
  parse<T extends {}>(parser: Parser<T>, options?: WaitOptions & FramingOptions): Promise<T | null>;
  /** The next `count` bytes, left unread; fewer only at the end of input. */
  peek(count: number, options?: PeekOptions): Promise<Buffer>;
  /** Drops `count` bytes. Past the first MiB they go as they come, and an abort does not bring them back. */
  skip(count: number, options?: WaitOptions): Promise<void>;
  /** Puts bytes back in front of the unread input. */
  unread(data: Bytes): void;

  /** Resolves when there is room for more. A layer may hold the bytes back until a flush. */
  write(data: Bytes): Promise<void>;
  /** Has every layer give up its output, and resolves when the base has handed it on. */
  flush(options?: WaitOptions): Promise<void>;
  /** Copies until the end of input or `size` bytes, and closes neither side. Resolves to the count. */
  copyTo(
    target: Channel,
    options?: WaitOptions & { size?: number | undefined; onProgress?: ((bytes: number) => void) | undefined },
  ): Promise<number>;

  /** Moves the position that reading and writing share, and resolves to the new one. */
  seek(offset: number, origin?: Origin): Promise<number>;
  /** The position of the reader. It is not exact while a layer that changes lengths has read ahead: `exact` refuses then. */
  tell(options?: { exact?: boolean | undefined }): Promise<number>;
  /** Half-close: ends output and leaves input open. */
  end(options?: WaitOptions): Promise<void>;
  /** If `signal` aborts, queued output is given up, the channel is released, and the call rejects. */
  close(options?: WaitOptions): Promise<void>;
  /** Ends the channel at once, so that the peer cannot take it for a clean end. It never rejects. */
  abort(reason?: unknown): Promise<void>;

  /** Output that was written and not yet handed on: how a server finds a slow client. */
  readonly queuedBytes: number;
  /** The counts of the base and of each layer, and what each unfinished call waits for. */
  inspect(): Snapshot;
  /**
   * Reports all that happens in the stack from now on. Returns a function that stops the trace.
   *
   * @example
   * const stop = channel.trace(({ type, name, data }) => console.log(type, name, data?.length));
   */
  trace(listener: (event: TraceEvent) => void): () => void;
}

/** What {@link Channel.inspect} gives: plain data, with no payload. */
export interface Snapshot {
  state: 'open' | 'closing' | 'closed';
  queuedBytes: number;
  /** The base, and then each layer. */
  stack: StageSnapshot[];
  /** Unfinished calls, oldest first. 'layer' is a method that has not settled, and 'turn' an earlier call. */
  waiting: { call: string; for: 'input' | 'room' | 'layer' | 'turn'; layer?: string }[];
}

/** The base or one layer, in a {@link Snapshot}. */
export interface StageSnapshot {
  name: string;
  /** Bytes that it has handed up, read-ahead included. For a framing: the bytes of its messages on the wire. */
  bytesRead: number;
  /** Bytes that it was given to write. For a framing: the bytes of its messages on the wire. */
  bytesWritten: number;
  /** How many of `bytesRead` nobody has used yet. */
  buffered: number;
  /** It has a `flush`, and was written to since that last ran. */
  unflushed: boolean;
  error?: unknown;
}

/** One thing that has happened in a stack; see {@link Channel.trace}. */
export interface TraceEvent {
  /** Milliseconds since 1970, with a fraction. */
  time: number;
  /** 'read' is what a stage has handed up, and 'write' what it was given. */
  type: 'read' | 'write' | 'push' | 'pop' | 'flush' | 'end' | 'error' | 'close';
  /** The index in `Snapshot.stack`: 0 is the base. */
  depth: number;
  name: string;
  /** For 'end': whether it is the input or the output that has ended. */
  direction?: 'read' | 'write';
  /** Good only during the call. A framing has `message` instead. */
  data?: Buffer;
  message?: unknown;
  error?: unknown;
}

/** A base channel. A missing `read` or `write` takes that direction away. */
export interface Driver {
  /** The next chunk, or null at the end of input. Called only when a reader needs more, one call at a time. */
  read?(): MaybePromise<Uint8Array | null>;
  /** Whether a pending `read` waits for a peer, so that a push or pop may overtake it. By default, unless it seeks. */
  readonly waitsForPeer?: boolean;
  /** Returns, or settles, when the data has been handed on. One call at a time. Copy what you keep. */
  write?(data: Buffer): unknown;
  /** Has a very large chunk handed over in slices, so that a slow peer can be seen to make progress. */
  readonly takesSlices?: boolean;
  /** Small writes are joined only up to this many bytes, as a pipe keeps no more in one piece. */
  readonly joinsUpTo?: number;
  /** Hears of an empty write, which `write` is never given. */
  writeEmpty?(): void;
  seek?(offset: number, origin: Origin): MaybePromise<number>;
  /** Ends the record being written. On such a base, each end of input ends a record too. */
  endRecord?(): unknown;
  end?(): unknown;
  /** Makes the peer see a failure, as a TCP reset does. `close` follows, or is under way, with its signal aborted. */
  abort?(reason: unknown): void;
  /** `signal` aborts if the close is given up, perhaps before this call: then release everything at once. */
  close?(options: WaitOptions): unknown;
}

/** `host` defaults to the loopback address. */
export interface TcpAddress {
  port: number;
  host?: string | undefined;
}
/** A Unix socket, by its path. */
export interface UnixAddress {
  path: string;
}
/** A TCP port or a Unix socket. */
export type Address = TcpAddress | UnixAddress;
/** A listening socket. `address` has the port that was chosen for port 0. */
export interface Server<A extends Address = Address> extends AsyncDisposable {
  readonly address: A extends TcpAddress ? { port: number; host: string } : UnixAddress;
  /** Stops listening. Channels that are still open are closed, or with `graceMs` left to finish. */
  close(options?: ServerCloseOptions): Promise<void>;
}
/** The options of {@link Server.close}. If `signal` aborts, so do the open channels. */
export interface ServerCloseOptions extends WaitOptions {
  /** How long the open channels may go on before they are aborted. */
  graceMs?: number | undefined;
}
/** The options of `listen`. */
export interface ServerOptions {
  /** Hears of a failed connection; by default it is a process warning. The server carries on. */
  onError?: ((error: unknown) => void) | undefined;
  /** A Unix socket's permissions; 0o600 by default. */
  mode?: number | undefined;
}
/** `prepare` runs before a protocol touches its channel: the place to push a spy or a counter. */
export interface ProtocolOptions {
  prepare?: ((channel: Channel) => unknown) | undefined;
}

/** The limit that every framing takes. */
export interface FramingOptions {
  /** The most bytes in one message, not counting its header or terminator; 64 MiB by default. */
  maxSize?: number | undefined;
}
