// Node decodes base64 many times as fast as a loop can, but skips whatever is not a digit. So the white space is
// counted, and a result of the full length then proves that every other byte was a digit.
import { type Alphabet, PADDING, SPACE, SPACES } from './alphabets.js';

/** The whole groups of four in `data`, and where the next starts. Undefined if a byte needs a closer look. */
export function decodeGroups(
  data: Buffer,
  { values, foreign }: Alphabet,
): { output: Buffer; length: number } | undefined {
  if (data.includes(foreign[0]) || data.includes(foreign[1])) return undefined;
  const text = data.toString('latin1');
  // Text with no lines seldom has other white space, and if it has, the result comes out short.
  const count = text.length - (text.includes('\n') ? countSpaces(text) : 0);
  let end = data.length;
  /** Steps back over the next character that is not white space. */
  const previous = (): number | undefined => {
    while (values[data[--end] as number] === SPACE);
    return values[data[end] as number];
  };
  for (let left = count % 4; left > 0; left--) if ((previous() as number) >= PADDING) return undefined;
  const length = end;
  const padding = previous() !== PADDING ? 0 : previous() !== PADDING ? 1 : 2;
  const output = Buffer.from(text.slice(0, length), 'base64');
  return output.length === (count >> 2) * 3 - padding ? { output, length } : undefined;
}

function countSpaces(text: string): number {
  let count = 0;
  for (const space of SPACES) {
    for (let at = text.indexOf(space); at >= 0; at = text.indexOf(space, at + 1)) count++;
  }
  return count;
}
