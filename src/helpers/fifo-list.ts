/** An item's place in a list, by which it can leave before its turn. */
export interface Link<T> {
  readonly item: T;
  /** Undefined once the item has left. */
  list: FifoList<T> | undefined;
  previous: Link<T> | undefined;
  next: Link<T> | undefined;
}

/** First in, first out, in constant time. An array's `shift` is linear once the array is long. */
export class FifoList<T> {
  #first: Link<T> | undefined;
  #last: Link<T> | undefined;

  get first(): T | undefined {
    return this.#first?.item;
  }

  get isEmpty(): boolean {
    return this.#first === undefined;
  }

  push(item: T): Link<T> {
    const link: Link<T> = { item, list: this, previous: this.#last, next: undefined };
    if (this.#last) this.#last.next = link;
    else this.#first = link;
    this.#last = link;
    return link;
  }

  *[Symbol.iterator](): Generator<T> {
    for (let link = this.#first; link; link = link.next) yield link.item;
  }

  shift(): T | undefined {
    const link = this.#first;
    if (link) this.remove(link);
    return link?.item;
  }

  remove(link: Link<T>): void {
    const { previous, next } = link;
    if (previous) previous.next = next;
    else this.#first = next;
    if (next) next.previous = previous;
    else this.#last = previous;
    link.list = link.previous = link.next = undefined;
  }
}
