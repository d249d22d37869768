// What the two threads ask of each other. The host has the real channel, and pushes a proxy for each layer of the worker's.
import type {
  Bytes,
  Layer,
  Mode,
  ParseInput,
  SendOptions,
  Snapshot,
  TraceEvent,
  Transform,
} from '../../channel/index.js';
import type { Link } from './link.js';

export const PROXIED_METHODS = ['read', 'write', 'drain', 'flush', 'limit', 'clear', 'seek'] as const;
export type ProxiedMethod = (typeof PROXIED_METHODS)[number];

/** The shared channel is number 0, and its sections count on from there. */
export interface OnChannel {
  channel: number;
}

/** A call of one of the channel's methods. If there are `options`, they are the last argument and get a signal. */
export interface ChannelCall extends OnChannel {
  method: string;
  args: readonly unknown[];
  options?: object;
  /** It gets no signal, which would abort when the worker ends. */
  outlivesWorker?: boolean;
}

export interface ChannelState extends Mode {
  readonly layers: readonly string[];
  readonly snapshot: Snapshot;
}

export type HandleState = Pick<Layer, 'buffered' | 'used' | 'written' | 'leaving' | 'atStart'>;

/** What the worker's getters answer from, by the numbers of the channels and layers. */
export interface Status {
  readonly channels: readonly [number, ChannelState][];
  readonly handles: readonly [number, HandleState][];
}

/** What the host needs to make a proxy. */
export interface LayerDescription {
  id: number;
  methods: readonly ProxiedMethod[];
  traits: Pick<Transform, 'name' | 'oneToOne' | 'seekable' | 'confidential' | 'endsItself'>;
  hasRest: boolean;
  framing?: { endsRecord: boolean; maxSize: number | undefined; used: BigInt64Array };
}

/** What is pushed: one layer, or the parts of a composed one. */
export interface Pushed extends OnChannel {
  parts: readonly LayerDescription[];
  composed: { name: string | undefined } | undefined;
}

/** A message as the worker's framing wrote it, or why it could not. */
export type Encoded = { encoded: Bytes } | { error: unknown };

/** A method's result. An iterable stays in the worker, and is read by its number. */
export type Returned = { value: unknown } | { iterator: number };

export type HandleMethod = 'commit' | 'endInput' | 'unread' | 'deliver' | 'interrupt';

export interface HostCalls {
  status(request: null): void;
  call(request: ChannelCall): unknown;
  push(request: Pushed): void;
  section(request: OnChannel & { section: number; bound: number | Pushed; options: object }): void;
  parse(request: OnChannel & { id: number }): void;
  trace(request: OnChannel & { id: number }): void;
  stopTrace(request: { id: number }): void;

  useHandle(request: { id: number; method: HandleMethod; argument: unknown }): void;
  send(request: { id: number; data: Uint8Array; options: SendOptions }): void;
  receive(request: { id: number }): Buffer | null;
  borrow(request: { id: number }): Buffer | null | 'recalled';
  writeMessage(request: { id: number; message: Encoded; flush: boolean }): void;
}

export interface WorkerCalls {
  status(status: Status): void;
  decode(request: { id: number; input: ParseInput }): number | undefined;
  /** Without an event, the worker has fallen too far behind. */
  traced(request: { id: number; event?: TraceEvent }): void;

  initialize(request: { id: number; name: string; mode: Mode }): readonly string[] | undefined;
  invoke(request: {
    id: number;
    method: ProxiedMethod;
    args: readonly unknown[];
    state: HandleState;
  }): Returned;
  next(request: { id: number; iterator: number; state: HandleState }): { done?: boolean; value?: unknown };
  abandon(request: { id: number; iterator: number }): void;
  rest(request: { id: number }): void;
  finalize(request: { id: number; closed: boolean; state: HandleState }): void;
}

export type HostLink = Link<HostCalls, WorkerCalls>;
export type WorkerLink = Link<WorkerCalls, HostCalls>;
