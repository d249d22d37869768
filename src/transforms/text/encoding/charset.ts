/** As many whole, valid characters as some bytes start with. */
export interface Decoded {
  /** Those characters in UTF-8. */
  readonly utf8: Buffer;
  /** How many bytes they took. */
  readonly length: number;
  /** Whether the next byte is wrong. Otherwise the bytes left are the start of a character. */
  readonly invalid: boolean;
}

/** A text up to the first character that the encoding lacks. */
export interface Encoded {
  readonly data: Buffer;
  /** That character's index in the text. */
  readonly missing?: number;
}

/** A character encoding. */
export interface Charset {
  readonly name: string;
  decode(data: Buffer): Decoded;
  encode(text: string): Encoded;
  /** Only an encoding that keeps state between calls has these: a copy for a new stream, and the bytes that end one. */
  fresh?(): Charset;
  end?(): Buffer;
}
