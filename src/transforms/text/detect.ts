// How a text was saved: its byte-order mark, UTF-16 or UTF-32 without one, and CR line ends.
// Every text layer and command asks here, so that they agree. To get the same answer at any chunking, pass one whole
// line, and not whatever happens to have arrived.
import { startsWith } from '../support/output.js';

export type WideEncoding = 'utf-16le' | 'utf-16be' | 'utf-32le' | 'utf-32be';
export type UnicodeEncoding = 'utf-8' | WideEncoding;

/** The mark of UTF-32LE starts with that of UTF-16LE, so it is tried first. */
export const BYTE_ORDER_MARKS: Readonly<Record<UnicodeEncoding, Buffer>> = {
  'utf-8': Buffer.of(0xef, 0xbb, 0xbf),
  'utf-32le': Buffer.of(0xff, 0xfe, 0, 0),
  'utf-32be': Buffer.of(0, 0, 0xfe, 0xff),
  'utf-16le': Buffer.of(0xff, 0xfe),
  'utf-16be': Buffer.of(0xfe, 0xff),
};

const LF = 0x0a;
const CR = 0x0d;
const SAMPLE_SIZE = 256;

const ALL_MARKS = Object.keys(BYTE_ORDER_MARKS) as readonly UnicodeEncoding[];

/** The encoding that a byte-order mark at the start of `data` announces. */
export function markedEncoding(data: Buffer, among = ALL_MARKS): UnicodeEncoding | undefined {
  return among.find((encoding) => startsWith(data, BYTE_ORDER_MARKS[encoding]));
}

/** Whether more bytes could change the answer of `markedEncoding`. */
export function mayStartMark(data: Buffer, among = ALL_MARKS): boolean {
  return among.some((encoding) => startsWith(data, BYTE_ORDER_MARKS[encoding]) === undefined);
}

/**
 * Whether a line, without its LF, is UTF-16 or UTF-32: by its mark, or else by where its NULs are.
 * `offset` is its position in the text, since a line that was cut at the byte LF may start inside a character.
 */
export function wideEncodingOf(line: Buffer, offset = 0): WideEncoding | undefined {
  const marked = offset === 0 ? markedEncoding(line) : undefined;
  if (marked) return marked === 'utf-8' ? undefined : marked;
  const sample = line.subarray(0, SAMPLE_SIZE);
  const nulsAt = (place: number): number =>
    sample.filter((byte, index) => byte === 0 && (offset + index) % 4 === place).length;
  const [first, second, third, fourth] = [nulsAt(0), nulsAt(1), nulsAt(2), nulsAt(3)];
  const [even, odd] = [first + third, second + fourth];
  // Text in another script than Latin has few NULs, but its line ends have one.
  if (4 * (even + odd) < sample.length && line[0] !== 0 && line.at(-1) !== 0) return undefined;
  if (odd > 4 * even) return 'utf-16le';
  if (even > 4 * odd) return 'utf-16be';
  if (Math.min(third, fourth) > 4 * first) return 'utf-32le';
  return Math.min(first, second) > 4 * fourth ? 'utf-32be' : undefined;
}

/** Whether the lines of `text` end in CR alone. One LF disproves it: a progress bar also has CRs inside its lines. */
export function hasCrLineEnds(text: Buffer): boolean {
  return text.includes(CR) && !text.includes(LF);
}

/** For error messages: the cause, and what to do. */
export const CR_ADVICE = "the lines end in CR; read them through newlines({ read: 'any' })";

/** The same for an encoding. */
export function encodingAdvice(encoding: UnicodeEncoding): string {
  const cause = `the text is ${encoding.toUpperCase()}`;
  return encoding.startsWith('utf-32')
    ? `${cause}, which is not supported; convert it with iconv -f ${encoding} -t utf-8`
    : `${cause}; read it through encoding('${encoding}')`;
}

/** For a layer that stops at the first bad byte: an addition to its message, if a mark or UTF-16 would explain it. */
export function encodingHint(byte: number, offset: number): string {
  if (byte === 0xef && offset > 0)
    return "; if it starts a joined file's byte-order mark, read it through encoding('utf-8', { marks: 'all' })";
  const littleEndian = offset === 0 ? byte === 0xff : offset === 1 && byte === 0;
  const bigEndian = offset === 0 && (byte === 0xfe || byte === 0);
  return littleEndian || bigEndian ? `; perhaps ${encodingAdvice(bigEndian ? 'utf-16be' : 'utf-16le')}` : '';
}
