import { MessageChannel, type MessagePort } from 'node:worker_threads';

/** Below this, freeing costs more than it saves. */
const MIN_WORTH_FREEING = 32 * 1024;
let nowhere: MessagePort | undefined;

/**
 * Frees a buffer that nobody may use any more. Each piece of a stream passes through new memory, and leaving that to
 * the garbage collector doubles the cost of sending. What is transferred to a closed port is freed at once.
 */
export function free(data: Buffer): void {
  if (data.length < MIN_WORTH_FREEING || data.length !== data.buffer.byteLength) return;
  if (!nowhere) {
    nowhere = new MessageChannel().port1;
    nowhere.close();
  }
  nowhere.postMessage(null, [data.buffer as ArrayBuffer]);
}
