// Frees memory at once by transferring it to a closed port. Leaving the copies that TLS makes to the garbage collector
// doubles the cost of sending. On a runtime that refuses the transfer, they are left to it after all.
import { MessageChannel, type MessagePort } from 'node:worker_threads';

/** Below this, freeing costs more than it saves. */
const MIN_WORTH_FREEING = 32 * 1024;
let closedPort: MessagePort | undefined;
let works = true;

/** Nobody may use `data` afterwards. */
export function free(data: Buffer): void {
  if (!works || data.length < MIN_WORTH_FREEING || data.length !== data.buffer.byteLength) return;
  try {
    if (!closedPort) {
      closedPort = new MessageChannel().port1;
      closedPort.close();
    }
    closedPort.postMessage(null, [data.buffer as ArrayBuffer]);
    works = data.length === 0;
  } catch {
    works = false;
  }
}
