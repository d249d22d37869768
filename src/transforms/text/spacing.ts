/** Puts a separator after every `every` bytes of a stream. */
export class Spacing {
  /** Bytes since the last separator. */
  column = 0;
  readonly #every: number;
  readonly #separator: Buffer;

  constructor(every: number, separator: Buffer) {
    this.#every = every;
    this.#separator = separator;
  }

  encode(data: Buffer): Buffer {
    const every = this.#every;
    const separator = this.#separator;
    const count = Math.floor((this.column + data.length) / every);
    // The data starts at the far end and moves forward in place, so that no group needs a view of its own.
    const output = Buffer.allocUnsafe(data.length + count * separator.length);
    let from = count * separator.length;
    let to = 0;
    output.set(data, from);
    for (let left = count, size = every - this.column; left > 0; left--, size = every) {
      output.copyWithin(to, from, from + size);
      from += size;
      to += size;
      for (let i = 0; i < separator.length; i++) output[to++] = separator[i] as number;
    }
    this.column = (this.column + data.length) % every;
    return output;
  }
}
