import { isUtf8 } from 'node:buffer';
import type { Channel } from '../../channel/index.js';
import { messageOf } from '../../helpers/errors.js';
import { validLength } from '../../helpers/utf8.js';
import { delimited, encoding, newlines } from '../../transforms/index.js';
import { encodingAdvice, wideEncodingOf } from '../../transforms/text/detect.js';

/** Windows tools may leave one at the end of a file, and Tcl's `source` stops there. */
const END_OF_FILE = '\x1a';
/** Whether the bytes of a line that are not UTF-8, here U+FFFD, stand in a comment. */
const isTclComment = (line: string): boolean => /^([^\ufffd]*;)?\s*#/.test(line);

/**
 * The lines of a script as people save them: with any line ends, and in UTF-8, in what a byte-order mark
 * announces, or in the encoding of this `label`. `name` says where it comes from.
 */
export async function* linesOfScript(
  channel: Channel,
  name: string,
  label?: string,
  onlyInComments = isTclComment,
): AsyncGenerator<string> {
  const first = await channel.read();
  if (!first) return;
  channel.unread(first);
  const hasUtf16Mark = first[0] === 0xff || first[0] === 0xfe;
  if (label !== undefined || hasUtf16Mark) await channel.push(encoding(label ?? 'utf-8'));
  await channel.push(newlines({ read: 'any' }));
  let number = 1;
  try {
    for await (const bytes of await channel.push(delimited('\n'))) {
      const [line = '', rest] = decode(bytes, number, onlyInComments).split(END_OF_FILE);
      yield line;
      if (rest !== undefined) return;
      number++;
    }
  } catch (error) {
    throw new Error(`${name}, line ${number}: ${messageOf(error)}`);
  }
}

function decode(line: Buffer, number: number, onlyInComments: (line: string) => boolean): string {
  if (number === 1 && line.includes(0)) {
    const wide = wideEncodingOf(line);
    if (wide?.startsWith('utf-32')) throw new Error(encodingAdvice(wide));
    throw new Error(`it holds NUL bytes. If it is UTF-16, give --encoding ${wide ?? 'utf-16le or utf-16be'}`);
  }
  const valid = isUtf8(line) ? line.length : validLength(line);
  // In a comment, a byte of some code page does no harm.
  if (valid < line.length && !onlyInComments(line.toString())) {
    const byte = line.toString('hex', valid, valid + 1);
    throw new Error(`the byte 0x${byte} is not UTF-8. Name the encoding, as in --encoding windows-1252`);
  }
  // Files that were joined with cat have a mark in front of each.
  return line.toString().replace(/^\ufeff+/, '');
}
