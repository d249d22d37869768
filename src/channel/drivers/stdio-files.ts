// Stdin and stdout when they are files or devices. Node's streams over those drop the rest of a short write,
// take a folder or a disk for empty input, and throw away what is written to a disk.
import { Buffer } from 'node:buffer';
import { fs } from '../../helpers/lazy.js';
import { writeWhole } from '../../platform/descriptors.js';
import { ChunkSize, filledPart } from './file/chunk-size.js';
import { naming } from './system-error.js';

/** Nothing is read ahead, since the position is shared with whoever reads stdin next. */
export class StdinFile {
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
export function writeStdoutFile(data: Buffer): void {
  try {
    writeWhole(1, data);
  } catch (error) {
    throw naming('stdout', error);
  }
}
