import iconv from 'iconv-lite';
import { afterEach, expect, test, vi } from 'vitest';
import { multiByte } from '../../src/transforms/text/encoding/multi-byte.js';

afterEach(() => vi.restoreAllMocks());

test.each([
  ['U+FFFD', '\ufffd', '8431a437'],
  ['a rare character before an emoji', '\u{10028}😀', '903085309439fc36'],
])('GB18030 with %s is not decoded a character at a time', (_, piece, hex) => {
  const charset = multiByte('gb18030', 'gb18030');
  const getDecoder = vi.spyOn(iconv, 'getDecoder');
  const data = Buffer.from(hex.repeat(100), 'hex');
  const utf8 = Buffer.from(piece.repeat(100));
  expect(charset.decode(data)).toEqual({ utf8, length: data.length, invalid: false });
  expect(getDecoder).toHaveBeenCalledTimes(1);
});
