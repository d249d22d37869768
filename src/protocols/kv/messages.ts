/// <reference lib="es2024.string" />
import { ChannelError } from '../../channel/index.js';
import { excerpt, messageOf } from '../../helpers/errors.js';
import { formatList, formatWord, type TclArgument } from '../tcl/format.js';
import type { Outcome } from '../tcl/outcome.js';
import { parseList } from '../tcl/parse.js';
import type { KvRecord } from './record.js';

/** What the tool said of itself when it started. */
export interface Hello {
  /** Tcl's version, such as `8.6.13`. */
  readonly patchlevel: string;
  /** The names of the global commands. */
  readonly commands: readonly string[];
  /** The names of the global variables. */
  readonly globals: readonly string[];
  /** Empty in tools that do not tell Tcl their path. */
  readonly executable: string;
  /** What the bridge offers beyond NoTcl's protocol, such as `interrupts`. */
  readonly features: readonly string[];
}

export interface CallKind {
  /** Has the bridge mark this call's output. */
  markers?: KvRecord;
  /** Has the bridge answer first, and run the script afterwards. */
  isJob?: boolean;
}

// The class goes last, so that the tool never runs a command that was cut short.

/** `markers` has the bridge mark this call's output: with which number, and on which streams. */
export function callRecord(command: string, nested: boolean, { markers, isJob }: CallKind): KvRecord {
  if (!nested && !markers) return { command, class: 'PyProcedureCall' };
  return {
    command,
    ...markers,
    ...(nested && { nested: '1' }),
    class: isJob ? 'PyJob' : markers ? 'PyMarkedCall' : 'PyProcedureCall',
  };
}

export function valueReply(value: TclArgument): KvRecord {
  return { value: formatWord(value), class: 'PyReply' };
}

/** A TclError keeps its code. Any other error's is its name, with its `code` if it has one. */
export function errorReply(error: unknown): KvRecord {
  const { name, code, errorCode } = Object(error) as { name?: unknown; code?: unknown; errorCode?: unknown };
  const words = Array.isArray(errorCode) ? errorCode : ['JS', name ?? 'Error', ...(code ? [code] : [])];
  return {
    error: messageOf(error).toWellFormed(),
    error_code: formatList(words.map(String)).toWellFormed(),
    class: 'PyReply',
  };
}

/** Cancels the running script, if it is among the first `count` that the tool has begun. */
export function interruptRecord(count: number = Number.MAX_SAFE_INTEGER): KvRecord {
  return { interrupt_up_to: String(count), class: 'PyInterrupt' };
}

export function attachRecord(token: string, maxSize: number): KvRecord {
  return { token, max_size: String(maxSize), class: 'PyAttach' };
}

export const ACK_TRIGGER: KvRecord = { class: 'PyNudge' };
export const CLIENT_GONE: KvRecord = { class: 'PyGone' };

export function exitRecord(then: 'quit' | 'carry on' | 'prompt'): KvRecord {
  return { quit: then === 'quit' ? '1' : '0', ...(then === 'prompt' && { prompt: '1' }), class: 'PyExit' };
}

/** A job's receipt holds a hello too. */
export function readHello(record: KvRecord): Hello {
  if (record.job === undefined) checkClass(record, 'TclHello');
  return {
    patchlevel: field(record, 'patchlevel'),
    commands: parseList(field(record, 'commands')),
    globals: parseList(field(record, 'globals')),
    executable: field(record, 'nameofexecutable'),
    features: parseList(record.features ?? ''),
  };
}

/** The key under which something was exposed, and then the arguments. Undefined if the record is no request. */
export function readRequest(record: KvRecord): string[] | undefined {
  return record.class === 'TclRequest' ? parseList(field(record, 'words')) : undefined;
}

/** How a script ended, and the index under which the tool keeps its result. */
export function readResult(record: KvRecord): Outcome & { index: number } {
  checkClass(record, 'TclProcedureResult');
  return {
    index: integerField(record, 'cmd_idx'),
    code: integerField(record, 'err_code'),
    result: field(record, 'result'),
    errorCode: record.error_code,
    errorInfo: record.error_info,
  };
}

function checkClass(record: KvRecord, expected: string): void {
  const found = field(record, 'class');
  if (found !== expected) throw new ChannelError('BAD_DATA', `expected a ${expected}, not ${excerpt(found)}`);
}

function field(record: KvRecord, key: string): string {
  const value = record[key];
  if (value === undefined) throw new ChannelError('BAD_DATA', `the tool's record has no ${key}`);
  return value;
}

function integerField(record: KvRecord, key: string): number {
  const text = field(record, key);
  if (/^-?\d{1,15}$/.test(text)) return Number(text);
  throw new ChannelError('BAD_DATA', `the tool's ${key} is no integer: ${excerpt(text)}`);
}
