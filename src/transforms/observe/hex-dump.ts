import type { Channel } from '../../channel/index.js';
import { senderFor } from './target.js';

type Dump = (data: Buffer) => unknown;

/** Targets for `spy` that print the traffic: `<` for input or `>` for output, the offset, the bytes and their text. */
export function hexDump(target: Channel | NodeJS.WritableStream | ((text: string) => unknown)): {
  read: Dump;
  write: Dump;
} {
  const send = senderFor(typeof target === 'function' ? (data): unknown => target(data.toString()) : target);
  return { read: dumpTo(send, '<'), write: dumpTo(send, '>') };
}

const ROW_SIZE = 16;
const PAGE_SIZE = 4096 * ROW_SIZE;

function dumpTo(send: Dump, arrow: string): Dump {
  let offset = 0;
  const sendPage = (data: Buffer): unknown => {
    let text = '';
    for (let at = 0; at < data.length; at += ROW_SIZE) {
      text += `${arrow} ${formatRow(data.subarray(at, at + ROW_SIZE), offset + at)}\n`;
    }
    offset += data.length;
    return send(Buffer.from(text));
  };
  const sendPages = async (data: Buffer): Promise<void> => {
    for (let at = 0; at < data.length; at += PAGE_SIZE) await sendPage(data.subarray(at, at + PAGE_SIZE));
  };
  return (data) => (data.length > PAGE_SIZE ? sendPages(data) : sendPage(data));
}

function formatRow(row: Buffer, offset: number): string {
  const digits = row.toString('hex').replace(/../g, '$& ');
  const text = row.toString('latin1').replace(/[^ -~]/g, '.');
  return `${offset.toString(16).padStart(8, '0')}  ${digits.padEnd(ROW_SIZE * 3)} |${text}|`;
}
