import type { Bytes, Channel, Messages } from '../../../channel/index.js';
import { lengthPrefixed } from '../../../transforms/framings/length-prefixed.js';
import type { Ending, Exit, ProcessOptions } from '../launch/process.js';
import type { KvRecord } from '../record.js';
import type { Description } from './file.js';

// What a client and a daemon say to each other. Either may be older than the other, so nothing here can change.
// A new request must be listed in the session file's `requests`.
//
// Every frame has a four-byte length. A client sends the secret, a Request in JSON, and then slices of its
// stream of records.
// The daemon's frames start with a byte: 0 for stdout, 1 for stderr, or this one, after which a Notice in JSON follows.
export const NOTICE = 2;

export type Request =
  { attach: true } | { end: Ending } | { status: true } | { interrupt: true } | { jobOutput: string };

/** The requests that a daemon of 0.2.0 does not know. Each is answered with one frame of JSON. */
export const LATER_REQUESTS: readonly string[] = ['status', 'interrupt', 'jobOutput'];

export interface Status {
  tool: string;
  state: 'idle' | 'attached' | 'busy';
  script?: string | undefined;
}

/** The first frame of the client that starts the daemon, whose stdin and stdout are its connection. */
export interface Plan extends Description {
  file: string;
  secret: string;
  folder: string;
  token: string;
  sshHost: string | undefined;
  logFile: string | undefined;
  /** JSON has null for Infinity. */
  maxSize: number | null;
  process: ProcessOptions & { input: string };
}

export type Notice =
  | { admitted: Description & { pid: number; receipt?: KvRecord | undefined } }
  | { refused: { message: string; code?: string; path?: string } }
  | { exit: Exit };

export type Frames = Messages<Buffer, Bytes>;

export function pushFrames(channel: Channel): Promise<Frames> {
  return channel.push(lengthPrefixed({ maxSize: Infinity }));
}
