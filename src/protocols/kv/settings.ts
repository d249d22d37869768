import { ChannelError } from '../../channel/index.js';
import { checkInteger, checkMaxSize, warnOfUnknown } from '../../helpers/options.js';
import { MAX_TIMER_MS } from '../../helpers/waiting.js';
import type { LogEntry, ToolOptions, ToolOutput } from './options.js';

/** The options that concern the client, checked and with their defaults. */
export interface Settings {
  readonly log: ((entry: LogEntry) => void) | undefined;
  readonly output: ToolOutput;
  readonly closeTimeoutMs: number;
  readonly maxSize: number;
}

const OPTION_NAMES: readonly (keyof ToolOptions)[] = [
  'address',
  'closeTimeoutMs',
  'connectTo',
  'cwd',
  'env',
  'events',
  'folder',
  'interactive',
  'launcher',
  'log',
  'maxSize',
  'output',
  'prepare',
  'script',
  'session',
  'signal',
  'ssh',
  'transport',
];

export function settingsOf(options: ToolOptions): Settings {
  warnOfUnknown('a tool', options, OPTION_NAMES);
  warnOfUnknown('connectTo', options.connectTo, ['host', 'port']);
  const { log, output = 'inherit', closeTimeoutMs = 5000 } = options;
  const isOutput =
    typeof output === 'object'
      ? typeof output?.write === 'function'
      : typeof output === 'function' || output === 'inherit' || output === 'ignore';
  if (!isOutput) throw new TypeError("output must be 'inherit', 'ignore', a writable stream or a function");
  return {
    log: log === true ? printEntry : log || undefined,
    output,
    closeTimeoutMs: checkInteger('closeTimeoutMs', closeTimeoutMs, 0, MAX_TIMER_MS),
    maxSize: checkMaxSize(options.maxSize),
  };
}

/** The options with those filled in that others imply. It refuses those that do not go together. */
export function completeOptions(options: ToolOptions): ToolOptions {
  const { ssh, session, launcher = [] } = options;
  const onWindows = process.platform === 'win32';
  const needsStdio = ssh !== undefined || session !== undefined;
  const { transport = needsStdio ? 'stdio' : onWindows ? 'socket' : 'fifo' } = options;
  const events = options.events || session !== undefined;
  if (!['fifo', 'socket', 'stdio'].includes(transport)) {
    throw new RangeError(`transport must be 'fifo' or 'socket' or 'stdio', not ${String(transport)}`);
  }
  if (transport !== 'socket' && (options.address || options.connectTo)) {
    throw new RangeError("address and connectTo need transport: 'socket'");
  }
  if (!Array.isArray(launcher)) throw new TypeError('launcher must be an array of words');
  if (ssh !== undefined && !(Array.isArray(ssh) && ssh.length > 0)) {
    throw new TypeError("ssh must be an array of ssh's arguments, ending in the host");
  }
  if (session !== undefined && !(typeof session === 'string' && session !== '')) {
    throw new TypeError('session must be the path of a file');
  }
  if (needsStdio && transport !== 'stdio') throw new RangeError("ssh and session need transport: 'stdio'");
  if (transport === 'stdio' && options.interactive) {
    throw new RangeError('an interactive tool needs its stdin, which stdio, ssh and session take');
  }
  if (transport === 'stdio' && onWindows) {
    throw new ChannelError('UNSUPPORTED', 'stdio, ssh and session need a POSIX shell');
  }
  if (options.script !== undefined && (events || transport === 'stdio')) {
    throw new ChannelError('UNSUPPORTED', "events, stdio, ssh and session need the package's own script");
  }
  return { ...options, transport, events };
}

function printEntry({ kind, text }: LogEntry): void {
  if (kind !== 'result') console.error(`${kind === 'command' ? '%' : 'error:'} ${text}`);
}
