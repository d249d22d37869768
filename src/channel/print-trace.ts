import { inspect } from 'node:util';
import { HEX_ROW_BYTES, hexRow, kindOf } from '../helpers/bytes.js';
import { messageOf } from '../helpers/errors.js';
import { warnOfUnknown } from '../helpers/options.js';
import type { TraceEvent } from './types.js';

/** The options of {@link printTrace}. */
export interface PrintTraceOptions {
  /** Starts each row, to tell channels apart. */
  label?: string | undefined;
  /** Prints bytes as rows of hex digits, and not as escaped text. */
  hex?: boolean | undefined;
}

const MAX_SHOWN_BYTES = 64;
const MAX_SHOWN_TEXT = 240;
const ESCAPES: Record<string, string> = { '\n': '\\n', '\r': '\\r', '\t': '\\t' };

/**
 * A listener for `channel.trace` that prints one row for each event. Data is escaped, and cut to a few lines.
 *
 * @example
 * channel.trace(printTrace(process.stderr, { label: 'client' }));
 */
export function printTrace(
  target: NodeJS.WritableStream,
  options: PrintTraceOptions = {},
): (event: TraceEvent) => void {
  if (typeof target?.write !== 'function')
    throw new TypeError(`printTrace needs a writable stream, not ${kindOf(target)}`);
  warnOfUnknown('printTrace', options, ['label', 'hex'] satisfies (keyof PrintTraceOptions)[]);
  const prefix = options.label === undefined ? '' : `${options.label} `;
  return (event) => {
    const time = new Date(event.time).toISOString().slice(11, 23);
    const stage = `${event.depth} ${printable(event.name)}`;
    const row = `${time} ${stage.padEnd(12)} ${event.type.padEnd(5)} ${detailsOf(event, options.hex === true)}`;
    target.write(`${prefix}${row.trimEnd()}\n`);
  };
}

function detailsOf(event: TraceEvent, asHex: boolean): string {
  const { data, direction, error } = event;
  if (data) {
    const shown = data.subarray(0, MAX_SHOWN_BYTES);
    const text = asHex
      ? hexRowsOf(shown)
      : ` "${printable(shown.toString('latin1').replace(/["\\]/g, '\\$&'))}"`;
    return `${data.length} B${text}${shown.length < data.length ? ' ...' : ''}`;
  }
  if (direction) return direction === 'read' ? 'of input' : 'of output';
  const limits = {
    breakLength: Number.POSITIVE_INFINITY,
    maxStringLength: MAX_SHOWN_TEXT,
    maxArrayLength: 16,
  };
  const text =
    'message' in event ? inspect(event.message, limits) : error === undefined ? '' : messageOf(error);
  return printable(text.slice(0, MAX_SHOWN_TEXT)) + (text.length > MAX_SHOWN_TEXT ? ' ...' : '');
}

function hexRowsOf(data: Buffer): string {
  let rows = '';
  for (let at = 0; at < data.length; at += HEX_ROW_BYTES)
    rows += `\n    ${hexRow(data.subarray(at, at + HEX_ROW_BYTES))}`;
  return rows;
}

/** A peer's bytes must not reach a terminal as control codes. */
function printable(text: string): string {
  return text.replace(/[^ -~]/g, (character) => {
    const digits = character.charCodeAt(0).toString(16);
    return (
      ESCAPES[character] ??
      (digits.length > 2 ? `\\u${digits.padStart(4, '0')}` : `\\x${digits.padStart(2, '0')}`)
    );
  });
}
