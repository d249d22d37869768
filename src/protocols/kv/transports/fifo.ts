import { join } from 'node:path';
import { openFifo } from '../../../channel/index.js';
import { hangUp } from '../../../helpers/waiting.js';
import { socketsHaveDescriptors } from '../../../platform/runtime.js';
import { kvFraming } from '../framing.js';
import type { ToolFolder } from '../launch/folder.js';
import type { ToolOptions } from '../options.js';
import { formatRecord } from '../record.js';
import { INTERRUPTS, interruptThrough } from './interrupt-fifo.js';
import { type FolderTransport, prefixedRecords } from './transport.js';

/**
 * NoTcl's three FIFOs: one for each direction, and a liveness pipe that the tool holds open while it lives.
 * With `events` the tool may speak out of turn, so the first two stay open, and need no liveness pipe.
 */
export async function openFifoTransport(folder: ToolFolder, options: ToolOptions): Promise<FolderTransport> {
  await folder.makeFifos('tcl2py', 'py2tcl', 'sentinel', INTERRUPTS);
  const read = join(folder.path, 'tcl2py');
  const write = join(folder.path, 'py2tcl');
  const livenessPath = join(folder.path, 'sentinel');
  const channel = await openFifo({ read, write, reopen: !options.events });
  const common = { header: '', channel: Promise.resolve(channel), interrupt: interruptThrough(folder) };
  if (options.events) {
    return { ...common, framing: prefixedRecords(options.maxSize), env: {}, close: () => hangUp(channel) };
  }
  const liveness = await openFifo({ read: livenessPath });
  return {
    ...common,
    env: {
      NOTCL_PIPE_TCL2PY: read,
      NOTCL_PIPE_PY2TCL: write,
      NOTCL_PIPE_SENTINEL: livenessPath,
      NOTCL_DEBUG_TCL: (options.env ?? process.env).NOTCL_DEBUG_TCL ?? '0',
    },
    wakesForAnswers: socketsHaveDescriptors(),
    lost: liveness.read().catch(() => {}),
    framing: {
      ...kvFraming({ maxSize: options.maxSize }),
      write: (record): string => formatRecord(record, Infinity),
      // No record holds this, so the skip goes on to the record's end.
      skip: (input) => input.skipUntil('\0end of record\0'),
    },
    async close(): Promise<void> {
      await Promise.all([hangUp(channel), hangUp(liveness)]);
    },
  };
}
