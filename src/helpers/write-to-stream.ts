import { ignore } from './waiting.js';

type Write = (data: Buffer, done: (error?: Error | null) => void) => unknown;

/** Resolves when a Node stream has taken the data, and rejects with the error that broke the stream. */
export function writeToStream(
  stream: NodeJS.WritableStream & { errored?: Error | null },
  data: Buffer,
  write: Write = stream.write,
): Promise<void> {
  return new Promise((resolve, reject) => {
    write.call(stream, data, (error) => {
      if (!error) return resolve();
      // The same error follows as an event, which would end the process.
      stream.once('error', ignore);
      reject(stream.errored ?? error);
    });
  });
}
