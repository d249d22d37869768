// The two alphabets, and the fast way to decode them.
const SPACES = '\n\r \t';

export const PADDING = 64;
export const SPACE = 65;
export const INVALID = 66;

export interface Alphabet {
  readonly encoding: 'base64' | 'base64url';
  /** For each byte, its six bits or one of the three codes above. */
  readonly values: Uint8Array;
  /** The other alphabet's two characters, which Node would decode without complaint. */
  readonly foreign: readonly [number, number];
}

function alphabetOf(encoding: Alphabet['encoding'], own: string, foreign: string): Alphabet {
  const values = new Uint8Array(256).fill(INVALID);
  const characters = `ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789${own}=`;
  for (let value = 0; value <= PADDING; value++) values[characters.charCodeAt(value)] = value;
  for (const space of SPACES) values[space.charCodeAt(0)] = SPACE;
  return { encoding, values, foreign: [foreign.charCodeAt(0), foreign.charCodeAt(1)] };
}

export const STANDARD: Alphabet = alphabetOf('base64', '+/', '-_');
export const URL_SAFE: Alphabet = alphabetOf('base64url', '-_', '+/');

/**
 * The whole groups of four in `data`, and where the next starts. Undefined if a byte needs a closer look.
 * Node decodes many times as fast as a loop can, but skips whatever is not a digit. So the white space is counted,
 * and a result of the full length then proves that every other byte was a digit.
 */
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
