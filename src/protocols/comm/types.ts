import type { FramingOptions, ProtocolOptions, WaitOptions } from '../../channel/index.js';
import { messageOf } from '../../helpers/errors.js';
import { checkInteger, checkMaxSize } from '../../helpers/options.js';
import { MAX_TIMER_MS } from '../../helpers/waiting.js';
import type { TclArgument } from '../tcl/format.js';
import type { Interpreter } from '../tcl/interpreter.js';
import type { TclValue } from '../tcl/value.js';
import { checkTclVersion } from './framing.js';

/** Answers one script. What it throws reaches the caller as a Tcl error. */
export type CommHandler = (
  script: string,
  peer: CommPeer,
) => TclArgument | void | Promise<TclArgument | void>;

/** The other end of a comm connection. Either end may call the other. */
export interface CommPeer extends Interpreter {
  /** What the client announced in its hello: its own port, or a word that starts with 0. */
  readonly id: string;
  /** Resolves when the connection is over, whichever end ended it. It never rejects. */
  readonly finished: Promise<void>;
  /** comm's `async`: no reply. */
  post(script: string): Promise<void>;
  /** `eval`, sent as comm's `command` instead of `send`. */
  command(script: string, options?: WaitOptions): Promise<TclValue>;
}

/** The options that both ends of a comm connection take. */
export interface CommOptions extends ProtocolOptions, FramingOptions {
  /** The most handlers running at once for one peer; 1,024 by default. Further requests wait. */
  maxConcurrent?: number | undefined;
  /** How long a close waits for running handlers and for the peer to catch up; 1,000 by default. */
  lingerMs?: number | undefined;
  /** The script to send when only its answer matters, as before a close; an empty one by default. */
  probe?: string | undefined;
  /** The peer's Tcl. Without it, the peer is probed before the first character beyond U+FFFF is sent. */
  tclVersion?: 8 | 9 | undefined;
  /** How long a hello may take, and how long a full queue of requests may stand still; 30,000 by default. */
  stallTimeoutMs?: number | undefined;
  /** Gets the errors of connections and of posted scripts; by default they are process warnings. */
  onError?: ((error: unknown) => void) | undefined;
}

type Defaulted = Exclude<keyof CommOptions, 'prepare' | 'tclVersion'>;
export type Settings = { readonly [Name in Defaulted]: NonNullable<CommOptions[Name]> } & Pick<
  CommOptions,
  'tclVersion'
>;

/** The options that every entry point takes. */
export const COMMON_OPTIONS: readonly (keyof CommOptions)[] = [
  'lingerMs',
  'maxConcurrent',
  'maxSize',
  'onError',
  'prepare',
  'probe',
  'stallTimeoutMs',
  'tclVersion',
];

export function settingsOf(options: CommOptions): Settings {
  const { probe = '' } = options;
  if (typeof probe !== 'string') throw new TypeError(`probe must be a string, not ${typeof probe}`);
  return {
    probe,
    tclVersion: checkTclVersion(options.tclVersion),
    maxSize: checkMaxSize(options.maxSize),
    maxConcurrent: checkInteger('maxConcurrent', options.maxConcurrent ?? 1024, 1),
    lingerMs: checkInteger('lingerMs', options.lingerMs ?? 1000, 0, MAX_TIMER_MS),
    stallTimeoutMs: checkInteger('stallTimeoutMs', options.stallTimeoutMs ?? 30_000, 1, MAX_TIMER_MS),
    onError(error: unknown): void {
      try {
        (options.onError ?? warn)(error);
      } catch (failure) {
        warn(failure);
      }
    },
  };
}

function warn(error: unknown): void {
  process.emitWarning(`comm: ${messageOf(error)}`);
}
