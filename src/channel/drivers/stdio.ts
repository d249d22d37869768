import { Buffer } from 'node:buffer';
import { fs } from '../../helpers/lazy.js';
import { ignore } from '../../helpers/waiting.js';
import { isOverFile, writeWhole } from '../../platform/descriptors.js';
import { channelOver } from '../channel.js';
import type { Channel, Driver, MaybePromise } from '../types.js';
import { ChunkSize, filledPart } from './file/chunk-size.js';
import { StreamReader } from './stream-reader.js';
import { StreamWriter } from './stream-writer.js';
import { naming } from './system-error.js';

/**
 * This process's stdin and stdout. Closing the channel leaves both usable; `end` really closes stdout.
 *
 * @example
 * await using stdio = openStdio();
 * await stdio.write(`hello, ${await stdio.readLine()}\n`);
 */
export function openStdio(): Channel {
  const driver = new StdioDriver();
  return channelOver(driver, driver);
}

/** Merely touching one of Node's stdio streams sets it up, so each waits until it is needed. */
class StdioDriver implements Driver {
  readonly takesSlices = true;
  #file: StdinFile | undefined;
  #reader: StreamReader | undefined;
  #writer: StreamWriter | undefined;
  #stopWatching: (() => void) | undefined;

  get waitsForPeer(): boolean {
    return this.#file?.waitsForPeer ?? true;
  }

  read(): MaybePromise<Uint8Array | null> {
    const { stdin } = process;
    // Once the stream has been read, it may hold input that must come first.
    if (!this.#reader && isOverFile(stdin) && !stdin.bytesRead) this.#file ??= new StdinFile();
    if (this.#file) return this.#file.read();
    this.#reader ??= new StreamReader(stdin, { pausesAtOnce: true });
    return this.#reader.read();
  }

  write(data: Buffer): MaybePromise<void> {
    return isOverFile(process.stdout) ? writeStdoutFile(data) : this.#getWriter().write(data);
  }

  /** Node never closes its stdout, so the reader of a pipe would not see the end. */
  end(): MaybePromise<void> {
    const { fd, isTTY } = process.stdout;
    if (isTTY || fd === undefined || process.platform === 'win32') return;
    if (isStdinToo(fd)) {
      // Later output goes nowhere, as it does below.
      process.stdout.on('error', ignore);
      return this.#getWriter().end();
    }
    try {
      fs().closeSync(fd);
    } finally {
      // This takes the number that has just become free, so that later output lands in no other file.
      fs().openSync('/dev/null', 'w');
    }
  }

  close(): void {
    this.#reader?.detach();
    this.#stopWatching?.();
  }

  #getWriter(): StreamWriter {
    this.#writer ??= new StreamWriter(process.stdout);
    this.#stopWatching ??= this.#writer.watch();
    return this.#writer;
  }
}

/** Under inetd, stdin holds the connection open, so only a shutdown shows the end. It would end any other writer's too. */
function isStdinToo(fd: number): boolean {
  const [input, output] = [fs().fstatSync(0), fs().fstatSync(fd)];
  return output.isSocket() && input.ino === output.ino && input.dev === output.dev;
}

// Stdin and stdout when they are files or devices. Node's streams over those drop the rest of a short write,
// take a folder or a disk for empty input, and throw away what is written to a disk.

/** Nothing is read ahead, since the position is shared with whoever reads stdin next. */
class StdinFile {
  readonly waitsForPeer: boolean = !fs().fstatSync(0).isFile();
  readonly #sizes = new ChunkSize();

  read(): Promise<Buffer | null> {
    const buffer = Buffer.allocUnsafeSlow(this.#sizes.next());
    return new Promise((resolve, reject) => {
      fs().read(0, buffer, 0, buffer.length, null, (error, count) => {
        if (error) return reject(naming('stdin', error));
        this.#sizes.got(count);
        resolve(count > 0 ? filledPart(buffer, count) : null);
      });
    });
  }
}

/** At once, as `console.log` writes to a file, so that the two stay in order. */
function writeStdoutFile(data: Buffer): void {
  try {
    writeWhole(1, data);
  } catch (error) {
    throw naming('stdout', error);
  }
}
