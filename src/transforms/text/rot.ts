import type { Transform } from '../../channel/index.js';

/** Shifts ASCII letters by `key` places: forward on the way out, and back on the way in. */
export function rot(key: number): Transform {
  if (!Number.isSafeInteger(key)) throw new RangeError(`key must be a whole number, not ${String(key)}`);
  return { name: 'rot', oneToOne: true, read: shifter(-key), write: shifter(key) };
}

function shifter(key: number): (data: Buffer) => Buffer {
  const shift = (key % 26) + 26;
  const table = Uint8Array.from({ length: 256 }, (_, byte) => byte);
  for (const a of Buffer.from('Aa')) {
    for (let letter = 0; letter < 26; letter++) table[a + letter] = a + ((letter + shift) % 26);
  }
  return (data) => {
    const output = Buffer.allocUnsafe(data.length);
    for (let i = 0; i < data.length; i++) output[i] = table[data[i] as number] as number;
    return output;
  };
}
