import type { Channel } from '../../channel/index.js';
import { HEX_ROW_BYTES, hexRow } from '../../helpers/bytes.js';
import { warnOfUnknown } from '../../helpers/options.js';
import { senderFor } from './spy.js';

/** The options of {@link hexDump}. */
export interface HexDumpOptions {
  /** Goes in front of each row, to tell several dumps apart. */
  label?: string | undefined;
  /** Starts each row with the time at which its chunk passed, in UTC. */
  time?: boolean | undefined;
}

type Dump = (data: Buffer) => unknown;

/**
 * Targets for `spy` that print the traffic: `<` for input or `>` for output, the offset, the bytes and their text.
 *
 * @example
 * await channel.push(spy(hexDump(process.stderr, { label: 'wire', time: true })));
 */
export function hexDump(
  target: Channel | NodeJS.WritableStream | ((text: string) => unknown),
  options: HexDumpOptions = {},
): { read: Dump; write: Dump } {
  warnOfUnknown('hexDump', options, ['label', 'time'] satisfies (keyof HexDumpOptions)[]);
  const send = senderFor(typeof target === 'function' ? (data): unknown => target(data.toString()) : target);
  return { read: dumpTo(send, '<', options), write: dumpTo(send, '>', options) };
}

const PAGE_SIZE = 4096 * HEX_ROW_BYTES;

function dumpTo(send: Dump, arrow: string, { label, time }: HexDumpOptions): Dump {
  let offset = 0;
  const sendPage = (data: Buffer, prefix: string): unknown => {
    let text = '';
    for (let at = 0; at < data.length; at += HEX_ROW_BYTES) {
      text += `${prefix} ${formatRow(data.subarray(at, at + HEX_ROW_BYTES), offset + at)}\n`;
    }
    offset += data.length;
    return send(Buffer.from(text));
  };
  const sendPages = async (data: Buffer, prefix: string): Promise<void> => {
    for (let at = 0; at < data.length; at += PAGE_SIZE)
      await sendPage(data.subarray(at, at + PAGE_SIZE), prefix);
  };
  return (data) => {
    const prefix = [time && new Date().toISOString().slice(11, -1), label, arrow].filter(Boolean).join(' ');
    return data.length > PAGE_SIZE ? sendPages(data, prefix) : sendPage(data, prefix);
  };
}

function formatRow(row: Buffer, offset: number): string {
  return `${offset.toString(16).padStart(8, '0')}  ${hexRow(row)}`;
}
