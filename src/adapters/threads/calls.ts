// What the two threads ask of each other. The owner has the real channel; the guest is the thread it is shared with.

import type { Bytes, Layer, Mode, NumberFormat, Origin, SendOptions } from '../../channel/index.js';
import type { PackedError } from './clone.js';
import type { Link } from './link.js';

export const METHODS = ['read', 'write', 'drain', 'flush', 'limit', 'clear', 'seek'] as const;
export type Method = (typeof METHODS)[number];

/** The figures of a layer's handle. */
export type Gauges = Pick<Layer, 'buffered' | 'used' | 'written' | 'leaving'>;

/** A call on a layer's handle that has no answer. */
export type HandleAction =
  | { name: 'commit' }
  | { name: 'endInput'; data: Uint8Array | undefined }
  | { name: 'unread' | 'deliver'; data: Uint8Array }
  | { name: 'interrupt'; error: PackedError };

export interface Status extends Mode {
  readonly layers: readonly string[];
  /** Of the guest's layers, by their ids. */
  readonly gauges: readonly [number, Gauges][];
}

/** What the owner needs to know to push a stand-in for a guest's layer. */
export interface LayerDescription {
  id: number;
  name: string | undefined;
  methods: readonly Method[];
  oneToOne?: boolean;
  seekable?: boolean;
  confidential?: boolean;
  rests?: boolean;
  framing?: { endsRecord?: boolean; maxSize?: number; ledger: BigInt64Array };
}

/** A message as the guest's framing wrote it, or why it could not. */
export type Encoded = { bytes: Bytes } | { error: PackedError };

/** A method's result. An iterable stays with the guest, and is pulled by its number. */
export type Returned = { value: unknown } | { iterator: number };

export interface OwnerCalls {
  status(request: null): Status;
  push(layer: LayerDescription): void;
  pop(request: { abortable: boolean }): void;
  read(request: { max?: number }): Buffer | null;
  readExactly(request: { count: number }): Buffer;
  readLine(request: { maxSize?: number }): string | null;
  readAll(request: { maxSize?: number }): Buffer;
  readUntil(request: { delimiter: Bytes; maxSize?: number }): Buffer | null;
  readNumber(request: { format: NumberFormat }): number | bigint;
  peek(request: { count: number; from?: number; max?: number }): Buffer;
  /** Waits for the next byte, and gives its offset, or null at the end of input. */
  nextOffset(request: null): number | null;
  skip(request: { count: number }): void;
  unread(request: { data: Bytes }): void;
  write(request: { data: Bytes }): void;
  flush(request: null): void;
  seek(request: { offset: number; origin?: Origin }): number;
  tell(request: null): number;
  end(request: null): void;
  close(request: { abortable: boolean }): void;
  abort(request: { reason: PackedError | undefined }): void;
  dispose(request: null): void;

  /** A layer has used its handle. */
  handle(request: { id: number; action: HandleAction }): void;
  send(request: { id: number; data: Uint8Array } & SendOptions): void;
  receive(request: { id: number }): Buffer | null;
  borrow(request: { id: number }): Buffer | null | 'recalled';
  writeMessage(request: { id: number; message: Encoded; flush: boolean }): void;
}

export interface GuestCalls {
  status(status: Status): void;
  initialize(request: { id: number; name: string; mode: Mode }): readonly string[] | undefined;
  invoke(request: {
    id: number;
    method: Method;
    first?: unknown;
    second?: unknown;
    gauges: Gauges;
  }): Returned;
  next(request: { id: number; iterator: number; gauges: Gauges }): { done?: boolean; value?: unknown };
  rest(request: { id: number }): void;
  abandon(request: { id: number; iterator: number }): void;
  finalize(request: { id: number; closed: boolean; gauges: Gauges }): void;
}

export type OwnerLink = Link<OwnerCalls, GuestCalls>;
export type GuestLink = Link<GuestCalls, OwnerCalls>;
