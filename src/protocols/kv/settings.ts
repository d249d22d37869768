import { ChannelError, type TcpAddress } from '../../channel/index.js';
import { checkInteger, checkMaxSize, warnOfUnknown } from '../../helpers/options.js';
import { MAX_TIMER_MS } from '../../helpers/waiting.js';
import type { LogEntry, ToolOptions, ToolOutput } from './options.js';
import { LogFile } from './output/log-file.js';

/** The options that concern the client, checked and with their defaults. */
export interface Settings {
  readonly log: ((entry: LogEntry) => void) | undefined;
  readonly output: ToolOutput;
  readonly logFile: LogFile | undefined;
  readonly closeAfterCalls: boolean;
  readonly closeTimeoutMs: number;
  readonly maxSize: number;
}

const OPTION_NAMES: readonly (keyof ToolOptions)[] = [
  'address',
  'closeAfterCalls',
  'closeTimeoutMs',
  'command',
  'connectTo',
  'cwd',
  'durable',
  'env',
  'events',
  'extraArgs',
  'folder',
  'interactive',
  'launcher',
  'log',
  'logFile',
  'maxSize',
  'output',
  'prepare',
  'script',
  'session',
  'signal',
  'ssh',
  'stdin',
  'timeoutMs',
  'transport',
];

export function settingsOf(options: ToolOptions): Settings {
  warnOfUnknown('a tool', options, OPTION_NAMES);
  warnOfUnknown('connectTo', options.connectTo, ['host', 'port'] satisfies (keyof TcpAddress)[]);
  const { log, logFile, output = 'inherit', closeAfterCalls = false, closeTimeoutMs = 5000 } = options;
  const isOutput =
    typeof output === 'object'
      ? typeof output?.write === 'function'
      : typeof output === 'function' || output === 'inherit' || output === 'ignore';
  if (!isOutput) throw new TypeError("output must be 'inherit', 'ignore', a writable stream or a function");
  return {
    log: log === true ? printEntry : log || undefined,
    output,
    logFile: logFile === undefined ? undefined : new LogFile(logFile),
    closeAfterCalls,
    closeTimeoutMs: checkInteger('closeTimeoutMs', closeTimeoutMs, 0, MAX_TIMER_MS),
    maxSize: checkMaxSize(options.maxSize),
  };
}

/** The options with those filled in that others imply. It refuses those that do not go together. */
export function completeOptions(options: ToolOptions): ToolOptions {
  checkKinds(options);
  const { ssh, session, transport = defaultTransport(options) } = options;
  const events = options.events || session !== undefined;
  if (!['fifo', 'socket', 'stdio'].includes(transport)) {
    throw new RangeError(`transport must be 'fifo' or 'socket' or 'stdio', not ${String(transport)}`);
  }
  if (transport !== 'socket' && (options.address || options.connectTo)) {
    throw new RangeError("address and connectTo need transport: 'socket'");
  }
  if ((ssh || session) && transport !== 'stdio')
    throw new RangeError("ssh and session need transport: 'stdio'");
  if (options.durable && !(ssh && session)) throw new RangeError('durable needs both session and ssh');
  if (transport === 'stdio' && (options.interactive || options.stdin === 'inherit')) {
    throw new RangeError('this tool needs its stdin, which stdio, ssh and session take');
  }
  if (transport === 'stdio' && process.platform === 'win32') {
    throw new ChannelError('UNSUPPORTED', 'stdio, ssh and session need a POSIX shell');
  }
  if (options.script !== undefined && (events || transport === 'stdio')) {
    throw new ChannelError('UNSUPPORTED', "events, stdio, ssh and session need the package's own script");
  }
  return { ...options, transport, events };
}

function defaultTransport({ ssh, session, script }: ToolOptions): NonNullable<ToolOptions['transport']> {
  if (ssh || session) return 'stdio';
  // macOS does not report that a FIFO's writer has closed it, so each record would wait for a poll.
  // Another bridge script may know only FIFOs.
  if (process.platform === 'darwin' && script === undefined) return 'socket';
  return process.platform === 'win32' ? 'socket' : 'fifo';
}

function checkKinds(options: ToolOptions): void {
  const { command, extraArgs = [], launcher = [], session, ssh, stdin = 'ignore', timeoutMs } = options;
  if (command !== undefined && !(typeof command === 'string' && command !== '')) {
    throw new TypeError('command must be the name or path of a program');
  }
  if (!Array.isArray(extraArgs)) throw new TypeError('extraArgs must be an array of words');
  if (!Array.isArray(launcher)) throw new TypeError('launcher must be an array of words');
  if (ssh !== undefined && !(Array.isArray(ssh) && ssh.length > 0)) {
    throw new TypeError("ssh must be an array of ssh's arguments, ending in the host");
  }
  if (session !== undefined && !(typeof session === 'string' && session !== '')) {
    throw new TypeError('session must be the path of a file');
  }
  if (stdin !== 'inherit' && stdin !== 'ignore') throw new TypeError("stdin must be 'inherit' or 'ignore'");
  if (timeoutMs !== undefined) checkInteger('timeoutMs', timeoutMs, 1, MAX_TIMER_MS);
}

function printEntry({ kind, text }: LogEntry): void {
  if (kind !== 'result') console.error(`${kind === 'command' ? '%' : 'error:'} ${text}`);
}
