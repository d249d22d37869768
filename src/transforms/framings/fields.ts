// Headers and trailers, as RFC 9110 has them.

/** For all the fields of one message. It is the limit of Node's own HTTP parser. */
export const MAX_FIELD_BYTES: number = 16 * 1024;

const FIELD = /^([\w!#$%&'*+.^`|~-]+):([\t -~\x80-\uffff]*)$/;

/** The name, in lower case, and the value of a line that is a field. */
export function fieldOf(line: string): [name: string, value: string] | undefined {
  const [, name, padded] = FIELD.exec(line) ?? [];
  if (name === undefined || padded === undefined) return undefined;
  // `trim` would also take U+00A0, and a pattern for the trailing blanks takes quadratic time.
  let end = padded.length;
  while (padded[end - 1] === ' ' || padded[end - 1] === '\t') end--;
  return [name.toLowerCase(), padded.slice(0, end).replace(/^[ \t]+/, '')];
}
