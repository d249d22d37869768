import type { Bytes, Channel, Messages } from '../../../channel/index.js';
import { lengthPrefixed } from '../../../transforms/framings/length-prefixed.js';
import type { Ending, Exit, ProcessOptions } from '../launch/process.js';

// What a client and a daemon say to each other. A daemon may be older than its client, so a change here or in the
// bridge's messages needs a new version of the session file.
//
// Every frame has a four-byte length. A client sends the secret, a Request in JSON, and then slices of its
// stream of records.
// The daemon's frames start with one of these bytes.
export const STDOUT = 0;
export const STDERR = 1;
/** A Notice in JSON follows. */
export const NOTICE = 2;

export type Request = { attach: true } | { end: Ending };

/** What every client learns of the tool. */
export interface Description {
  name: string;
  errors: { source: string; flags: string };
}

/** The first frame of the client that starts the daemon, whose stdin and stdout are its connection. */
export interface Plan extends Description {
  file: string;
  secret: string;
  folder: string;
  token: string;
  process: ProcessOptions & { input: string };
}

export type Notice =
  | { admitted: Description & { pid: number } }
  | { refused: { message: string; code?: string; path?: string } }
  | { exit: Exit };

export type Frames = Messages<Buffer, Bytes>;

export function pushFrames(channel: Channel): Promise<Frames> {
  return channel.push(lengthPrefixed({ maxSize: Infinity }));
}
