import { createChannel, type ParseInput, type Parser, type StageSnapshot } from '../../channel/index.js';
import { nextTurn } from '../../helpers/turns.js';
import { type Deferred, deferred } from '../../helpers/waiting.js';

/** In the worker: runs one `parse` over copies of the input, which stays unread in the host until there is a message. */
export class WorkerParse<T extends {}> {
  message: T | null = null;
  /** The host gets only a clone of what the parser throws. */
  failure: { error: unknown } | undefined;
  readonly #parser: Parser<T>;
  readonly #maxSize: number | undefined;
  #nextPiece: Deferred<Buffer> = deferred();
  #answer: Deferred<number | undefined> = deferred();

  constructor(parser: Parser<T>, maxSize: number | undefined) {
    this.#parser = parser;
    this.#maxSize = maxSize;
  }

  /** Resolves to the size of the message, or to undefined if the parser needs more. */
  decode({ offset, from, data }: ParseInput): Promise<number | undefined> {
    this.#answer = deferred();
    if (from > 0) this.#nextPiece.resolve(data);
    else void this.#run(offset, data);
    return this.#answer.promise;
  }

  async #run(offset: number, first: Buffer): Promise<void> {
    // The seek gives the parser the host's offsets.
    const local = createChannel({ read: () => this.#askForMore(), seek: () => offset + first.length });
    try {
      this.failure = undefined;
      await local.seek(0);
      local.unread(first);
      this.message = await local.parse(this.#parser, { maxSize: this.#maxSize });
      const { bytesRead, buffered } = local.inspect().stack[0] as StageSnapshot;
      this.#answer.resolve(first.length + bytesRead - buffered);
    } catch (error) {
      this.failure = { error };
      this.#answer.reject(error);
    }
  }

  async #askForMore(): Promise<Buffer> {
    this.#nextPiece = deferred();
    this.#answer.resolve(undefined);
    const piece = await this.#nextPiece.promise;
    // Node runs no timer while messages keep coming, so a timeout that is due would be passed over.
    await nextTurn().then(nextTurn);
    return piece;
  }
}
