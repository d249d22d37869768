import { ChannelError } from '../../../channel/index.js';
import { EMPTY } from '../../../helpers/bytes.js';
import { type Deferred, deferred } from '../../../helpers/waiting.js';
import { handleWorks, ZlibHandle } from '../../../platform/zlib-handle.js';
import type { Encoder, Ending } from '../format.js';
import type { Algorithm, ZlibStream } from './algorithms.js';

/** Room for the output of a block, so that it takes one trip to the pool. A stream that starts small gets less. */
const BULK_CHUNK_SIZE = 96 * 1024;
const MESSAGE_CHUNK_SIZE = 16 * 1024;

/** One encoder, run through its stream in the thread pool, or through its handle on this thread. */
export class StreamEncoder implements Encoder {
  readonly synchronous: boolean;
  readonly #codes: Algorithm['codes'];
  readonly #stream: ZlibStream;
  readonly #output: Buffer[] = [];
  #handle: ZlibHandle | undefined;
  #last: Promise<unknown> | undefined;
  #running: Deferred<void> | undefined;

  constructor(algorithm: Algorithm, bulk: boolean) {
    this.synchronous = handleWorks(algorithm);
    this.#codes = algorithm.codes;
    this.#stream = algorithm.newEncoderStream(bulk ? BULK_CHUNK_SIZE : MESSAGE_CHUNK_SIZE);
  }

  encodeSync(block: Buffer, ending: Ending): Buffer {
    if (block.length > 0) this.#step(this.#codes.more, block);
    if (ending !== 'more') this.#step(this.#codes[ending], EMPTY);
    return this.#takeOutput();
  }

  encode(block: Buffer, ending: Ending): Promise<Buffer> {
    const encoded = (this.#last ?? this.#listen()).then(() => this.#inPool(block, ending));
    this.#last = encoded;
    return encoded;
  }

  close(): void {
    this.#stream.destroy();
  }

  #step(code: number, data: Buffer): void {
    this.#handle ??= new ZlibHandle(this.#stream);
    const handle = this.#handle;
    let at = 0;
    do {
      const output = handle.step(code, data, at);
      if (handle.failure) throw new ChannelError('HANDLER', handle.failure.message);
      at += handle.consumed;
      if (output.length > 0) this.#output.push(output);
    } while (at < data.length || handle.full);
  }

  async #listen(): Promise<void> {
    this.#stream
      .on('data', (data) => this.#output.push(data))
      .on('end', () => this.#running?.resolve())
      .on('error', (error) => this.#running?.reject(error))
      .on('close', () => this.#running?.reject(givenUp()));
  }

  async #inPool(block: Buffer, ending: Ending): Promise<Buffer> {
    const stream = this.#stream;
    if (stream.destroyed) throw givenUp();
    if (block.length > 0) await this.#run((done) => stream.write(block, done));
    if (ending === 'flush') await this.#run((done) => stream.flush(this.#codes.flush, done));
    if (ending === 'finish') await this.#run(() => stream.end());
    // What the stream still holds comes as 'data' too.
    while (stream.read() !== null);
    return this.#takeOutput();
  }

  #run(start: (done: (error?: unknown) => void) => void): Promise<void> {
    const running = deferred();
    this.#running = running;
    start((error) => (error ? running.reject(error) : running.resolve()));
    return running.promise;
  }

  #takeOutput(): Buffer {
    const pieces = this.#output.splice(0);
    return pieces.length === 1 ? (pieces[0] as Buffer) : Buffer.concat(pieces);
  }
}

function givenUp(): ChannelError {
  return new ChannelError('CLOSED', 'the compression was given up');
}
