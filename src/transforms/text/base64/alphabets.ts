export const SPACES = '\n\r \t';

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
