import { fstatSync } from 'node:fs';
import { StringDecoder } from 'node:string_decoder';
import { messageOf } from '../../../helpers/errors.js';
import { writeToStream } from '../../../helpers/write-to-stream.js';
import type { ToolOutput } from '../options.js';
import { type StreamName, writeToOurs } from './write.js';

export const TAIL_LENGTH = 2000;

/** Whether the destination could tell stdout from stderr. If not, one pipe carries both, and keeps their order. */
export function separatesStreams(output: ToolOutput): boolean {
  if (output !== 'inherit') return typeof output === 'function';
  const [stdout, stderr] = [fstatSync(1), fstatSync(2)];
  return stdout.ino === 0 || stdout.ino !== stderr.ino || stdout.dev !== stderr.dev;
}

/** Where a tool's output goes. It keeps the end of it, to explain a death. */
export class Destination {
  tail = '';
  #output: ToolOutput;
  readonly #separates: boolean;
  readonly #decoders = { stdout: new StringDecoder(), stderr: new StringDecoder() };

  constructor(output: ToolOutput) {
    this.#output = output;
    this.#separates = separatesStreams(output);
  }

  get isOurs(): boolean {
    return this.#output === 'inherit';
  }

  /** Resolves when the destination has taken the data, and rejects if it cannot. */
  async write(data: Buffer, name: StreamName): Promise<void> {
    const text = this.#decoders[name].write(data);
    this.tail = (this.tail + text).slice(-TAIL_LENGTH);
    const output = this.#output;
    if (typeof output === 'function') await output(text, name);
    // Two streams to one slow reader would each have a queue, and lose their order.
    else if (output === 'inherit') await writeToOurs(this.#separates ? name : 'stdout', data);
    else if (output !== 'ignore') await writeToStream(output, data);
  }

  /** A broken log must not cost the user the tool's work. */
  giveUp(error: unknown): void {
    if (this.#output === 'ignore') return;
    this.#output = 'ignore';
    process.emitWarning(`the tool's further output is dropped: ${messageOf(error)}`);
  }
}
